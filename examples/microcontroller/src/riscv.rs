//! QEMU's `virt` machine, in machine mode.

use core::ptr;

use riscv::interrupt::Interrupt;
pub use riscv::interrupt::enable as unmask_interrupts;
use riscv::register::{mie, mstatus};

const DEADLINE: *mut u64 = ptr::with_exposed_provenance_mut(0x200_4000);
const TIME: *mut u64 = ptr::with_exposed_provenance_mut(0x200_bff8);

#[riscv_rt::entry]
fn main() -> ! {
    crate::run()
}

#[riscv_rt::core_interrupt(Interrupt::MachineTimer)]
fn on_timer() {
    start_timer();
    crate::on_tick();
}

pub fn mask_interrupts() -> bool {
    let was_enabled = mstatus::read().mie();
    riscv::interrupt::disable();
    was_enabled
}

pub fn start_timer() {
    // SAFETY: these are the machine's timer, whose interrupt has a handler.
    unsafe {
        DEADLINE.write_volatile(TIME.read_volatile() + 5_000);
        mie::set_mtimer();
    }
}
