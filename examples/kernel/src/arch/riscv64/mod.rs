//! QEMU's `virt` machine, in supervisor mode over OpenSBI or in machine mode. The kernel uses no
//! floating point.

#[cfg_attr(percpu_arch = "machine", path = "machine.rs")]
#[cfg_attr(not(percpu_arch = "machine"), path = "supervisor.rs")]
mod mode;

use core::arch::global_asm;
use core::fmt;
use core::time::Duration;

pub use mode::{
    disable as mask_interrupts, enable as unmask_interrupts, hardware_id, power_off, power_off_cpu,
    power_on_cpu, send_ipi,
};
pub use riscv::asm::wfi as wait_for_interrupt;

use crate::{Interrupt, smp};

/// A mode's registers are at the same distances from its status register.
const STATUS: usize = if cfg!(percpu_arch = "machine") { 0x300 } else { 0x100 };

global_asm!(
    include_str!("boot.s"),
    cpu_main = sym crate::cpu_main,
    next_stack = sym smp::NEXT_STACK,
    scheduler_stack = sym crate::scheduler::SCHEDULER_STACK,
    stack_offset = const crate::scheduler::STACK_OFFSET,
    on_trap = sym on_trap,
    base_is_in_gp = const cfg!(percpu_base = "gp") as u8,
    status = const STATUS,
    scratch = const STATUS + 0x40,
    epc = const STATUS + 0x41,
);

unsafe extern "C" {
    fn trap_entry();
}

/// Any of them may be the one that boots.
pub const HARDWARE_IDS: [u64; smp::CPUS] = [0, 1, 2, 3];

const TICKS_PER_MILLISECOND: u64 = 10_000;

pub fn init_cpu() {
    // SAFETY: the entry saves what its handler may change, and interrupts are still masked.
    unsafe { mode::init_traps(trap_entry as *const () as usize) };
    set_timer();
}

fn set_timer() {
    mode::set_timer(mode::ticks() + TICKS_PER_MILLISECOND);
}

extern "C" fn on_trap() {
    let interrupt = mode::take_interrupt();
    match interrupt {
        Interrupt::Timer => set_timer(),
        Interrupt::Ipi => riscv::asm::fence(),
    }
    crate::on_interrupt(interrupt);
}

/// ra, s0 to s11, and a word that aligns the stack.
pub type Frame = [usize; 14];

pub fn first_frame(entry: extern "C" fn() -> !) -> Frame {
    [entry as usize, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]
}

pub fn now() -> Duration {
    Duration::from_millis(mode::ticks() / TICKS_PER_MILLISECOND)
}

pub fn write_console(text: fmt::Arguments<'_>) {
    // SAFETY: this is the machine's serial port, and the caller has it to itself.
    unsafe { super::serial::write_at(0x1000_0000, text) };
}
