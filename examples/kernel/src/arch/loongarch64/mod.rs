//! QEMU's `virt` machine, with no firmware and no address translation.

#[cfg(not(any(percpu_base = "r21", percpu_base = "kernel")))]
mod own_base;
mod registers;

use core::arch::{asm, global_asm};
use core::fmt;
use core::ptr;
use core::sync::atomic::{Ordering, fence};
use core::time::Duration;

use registers::*;

use crate::{Interrupt, smp};

global_asm!(
    include_str!("boot.s"),
    cpu_main = sym crate::cpu_main,
    next_stack = sym smp::NEXT_STACK,
    scheduler_stack = sym crate::scheduler::SCHEDULER_STACK,
    stack_offset = const crate::scheduler::STACK_OFFSET,
    on_trap = sym on_trap,
    base = const if cfg!(any(percpu_base = "r21", percpu_base = "kernel")) { 21 } else { 2 },
    cpuid = const CPUID,
    ecfg = const ECFG,
    era = const ERA,
    prmd = const PRMD,
    ipi_line = const IPI_LINE,
    ipi_enable = const IPI_ENABLE,
    mailbox = const MAILBOX,
);

unsafe extern "C" {
    fn start_cpu();
    fn park_cpu() -> !;
    fn trap_entry();
}

pub const HARDWARE_IDS: [u64; smp::CPUS] = [0, 1, 2, 3];

const TICKS_PER_MILLISECOND: usize = 100_000;
const TIMER_ENABLE_AND_REPEAT: usize = 0b11;
const WAIT_FOR_DELIVERY: u32 = 1 << 31;

pub fn init_cpu() {
    // SAFETY: the entry saves what its handler may change, and interrupts are still masked.
    unsafe {
        write::<EENTRY>(trap_entry as *const () as usize, !0);
        write::<ECFG>(TIMER_LINE | IPI_LINE, !0);
        write::<TCFG>(TICKS_PER_MILLISECOND | TIMER_ENABLE_AND_REPEAT, !0);
        write_io32(IPI_ENABLE, !0);
        write_io64(MAILBOX, 0);
    }
}

extern "C" fn on_trap() {
    let status = read::<ESTAT>();
    assert!(status >> 16 == 0, "a processor fault: status {status:#x} at {:#x}", read::<ERA>());
    if status & IPI_LINE != 0 {
        // SAFETY: the interrupt is handled next.
        unsafe { write_io32(IPI_CLEAR, !0) };
        fence(Ordering::SeqCst);
        crate::on_interrupt(Interrupt::Ipi);
    } else if status & TIMER_LINE != 0 {
        // SAFETY: it only clears the timer's interrupt, which is handled next.
        unsafe { write::<TICLR>(1, 1) };
        crate::on_interrupt(Interrupt::Timer);
    }
}

pub fn hardware_id() -> u64 {
    read::<CPUID>() as u64
}

pub fn send_ipi(hardware_id: u64) {
    fence(Ordering::SeqCst);
    // SAFETY: each CPU has a handler for it, or is parked.
    unsafe { write_io32(IPI_SEND, WAIT_FOR_DELIVERY | (hardware_id as u32) << 16) };
}

pub fn power_on_cpu(hardware_id: u64) {
    // One message fills the low half of the mailbox, and the kernel is below 4 GiB.
    let entry = start_cpu as *const () as u64;
    // SAFETY: the CPU is parked, or soon will be, and its stack is ready.
    unsafe {
        write_io64(MAIL_SEND, entry << 32 | u64::from(WAIT_FOR_DELIVERY) | hardware_id << 16)
    };
    send_ipi(hardware_id);
}

pub fn power_off_cpu() -> ! {
    // SAFETY: interrupts are masked, and the CPU's stack is not used again.
    unsafe { park_cpu() }
}

pub fn power_off() -> ! {
    const ENTER_S5: u8 = 0x34;
    loop {
        // SAFETY: this is the machine's ACPI sleep control register.
        unsafe { ptr::with_exposed_provenance_mut::<u8>(0x100e_001c).write_volatile(ENTER_S5) };
    }
}

pub fn mask_interrupts() {
    // SAFETY: masking interrupts breaks no invariant.
    unsafe { write::<CRMD>(0, INTERRUPT_ENABLE) };
}

/// # Safety
///
/// No `IrqGuard` lives.
pub unsafe fn unmask_interrupts() {
    // SAFETY: the caller holds no `IrqGuard`.
    unsafe { write::<CRMD>(INTERRUPT_ENABLE, INTERRUPT_ENABLE) };
}

pub fn wait_for_interrupt() {
    // SAFETY: it only waits.
    unsafe { asm!("idle 0") };
}

/// ra, fp, s0 to s8, and a word that aligns the stack.
pub type Frame = [usize; 12];

pub fn first_frame(entry: extern "C" fn() -> !) -> Frame {
    [entry as usize, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]
}

pub fn now() -> Duration {
    let ticks: usize;
    // SAFETY: reading the counter changes nothing.
    unsafe { asm!("rdtime.d {}, $zero", out(reg) ticks) };
    Duration::from_millis((ticks / TICKS_PER_MILLISECOND) as u64)
}

pub fn write_console(text: fmt::Arguments<'_>) {
    // SAFETY: this is the machine's serial port, and the caller has it to itself.
    unsafe { super::serial::write_at(0x1fe0_01e0, text) };
}
