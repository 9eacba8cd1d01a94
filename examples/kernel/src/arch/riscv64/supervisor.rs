//! Supervisor mode. The firmware has the timer, the IPIs and the power.

use core::sync::atomic::{Ordering, fence};

use riscv::interrupt::Trap;
use riscv::interrupt::supervisor::{self, Exception, Interrupt as Cause};
pub use riscv::interrupt::supervisor::{disable, enable};
use riscv::register::stvec::{self, Stvec, TrapMode};
use riscv::register::{sepc, sie, sip, sscratch, time};
use sbi_rt::{HartMask, NoReason, Shutdown};

use crate::{Interrupt, smp};

unsafe extern "C" {
    fn _start();
}

/// # Safety
///
/// `entry` handles traps, and interrupts are masked.
pub unsafe fn init_traps(entry: usize) {
    // SAFETY: the caller says so.
    unsafe {
        stvec::write(Stvec::new(entry, TrapMode::Direct));
        sie::set_stimer();
        sie::set_ssoft();
    }
}

pub fn ticks() -> u64 {
    time::read64()
}

pub fn set_timer(deadline: u64) {
    sbi_rt::set_timer(deadline);
}

pub fn take_interrupt() -> Interrupt {
    match supervisor::cause::<Cause, Exception>() {
        Trap::Interrupt(Cause::SupervisorTimer) => Interrupt::Timer,
        Trap::Interrupt(Cause::SupervisorSoft) => {
            // SAFETY: the caller handles the interrupt.
            unsafe { sip::clear_ssoft() };
            Interrupt::Ipi
        }
        other => panic!("a processor fault: {other:?} at {:#x}", sepc::read()),
    }
}

pub fn hardware_id() -> u64 {
    sscratch::read() as u64
}

pub fn send_ipi(hardware_id: u64) {
    riscv::asm::fence();
    sbi_rt::send_ipi(HartMask::from_mask_base(1, hardware_id as usize));
}

pub fn power_on_cpu(hardware_id: u64) {
    fence(Ordering::SeqCst);
    // A CPU that has just left the library may not be off yet.
    smp::wait_until(|| {
        sbi_rt::hart_start(hardware_id as usize, _start as *const () as usize, 0).is_ok()
    });
}

pub fn power_off_cpu() -> ! {
    panic!("the CPU stayed on: {:?}", sbi_rt::hart_stop());
}

pub fn power_off() -> ! {
    loop {
        sbi_rt::system_reset(Shutdown, NoReason);
    }
}
