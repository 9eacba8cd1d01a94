//! QEMU's `virt` machine, in supervisor mode over OpenSBI. The kernel uses no floating point.

use core::arch::global_asm;
use core::fmt;
use core::ptr::{self, NonNull};
use core::sync::atomic::{Ordering, fence};
use core::time::Duration;

pub use riscv::asm::wfi as wait_for_interrupt;
use riscv::interrupt::Trap;
use riscv::interrupt::supervisor::{self, Exception, Interrupt as Cause};
use riscv::register::stvec::{self, Stvec, TrapMode};
use riscv::register::{sepc, sie, sip, sscratch, time};
use sbi_rt::{HartMask, NoReason, Shutdown};
use uart_16550::Uart16550;

use crate::{Interrupt, smp};

global_asm!(
    include_str!("boot.s"),
    cpu_main = sym crate::cpu_main,
    next_stack = sym smp::NEXT_STACK,
    scheduler_stack = sym crate::scheduler::SCHEDULER_STACK,
    on_trap = sym on_trap,
);

unsafe extern "C" {
    fn _start();
    fn trap_entry();
}

/// Any of them may be the one that boots.
pub const HARDWARE_IDS: [u64; smp::CPUS] = [0, 1, 2, 3];

const TICKS_PER_MILLISECOND: u64 = 10_000;

pub fn init_cpu() {
    // SAFETY: the entry saves what its handler may change, and interrupts are still masked.
    unsafe {
        stvec::write(Stvec::new(trap_entry as *const () as usize, TrapMode::Direct));
        sie::set_stimer();
        sie::set_ssoft();
    }
    set_timer();
}

fn set_timer() {
    sbi_rt::set_timer(time::read64() + TICKS_PER_MILLISECOND);
}

extern "C" fn on_trap() {
    match supervisor::cause::<Cause, Exception>() {
        Trap::Interrupt(Cause::SupervisorTimer) => {
            set_timer();
            crate::on_interrupt(Interrupt::Timer);
        }
        Trap::Interrupt(Cause::SupervisorSoft) => {
            // SAFETY: the interrupt is handled next.
            unsafe { sip::clear_ssoft() };
            riscv::asm::fence();
            crate::on_interrupt(Interrupt::Ipi);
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

pub fn mask_interrupts() {
    supervisor::disable();
}

/// # Safety
///
/// No `IrqGuard` lives.
pub unsafe fn unmask_interrupts() {
    // SAFETY: the caller holds no `IrqGuard`.
    unsafe { supervisor::enable() };
}

/// ra, s0 to s11, and a word that aligns the stack.
pub type Frame = [usize; 14];

pub fn first_frame(entry: extern "C" fn() -> !) -> Frame {
    [entry as usize, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]
}

pub fn now() -> Duration {
    Duration::from_millis(time::read64() / TICKS_PER_MILLISECOND)
}

pub fn write_console(text: fmt::Arguments<'_>) {
    let registers = NonNull::new(ptr::with_exposed_provenance_mut(0x1000_0000)).unwrap();
    // SAFETY: this is the machine's serial port, and the caller has it to itself.
    let mut uart = unsafe { Uart16550::new_mmio(registers, 1) }.unwrap();
    super::write_with(text, |bytes| uart.send_bytes_exact(bytes));
}
