//! Machine mode, with no firmware. The CLINT has the timer and the IPIs.

use core::arch::global_asm;
use core::ptr;
use core::sync::atomic::{AtomicU64, Ordering};

use riscv::interrupt::Trap;
use riscv::interrupt::machine::{self, Exception, Interrupt as Cause};
pub use riscv::interrupt::machine::{disable, enable};
use riscv::register::mtvec::{self, Mtvec, TrapMode};
use riscv::register::{mepc, mhartid, mie};

use crate::Interrupt;

const SOFTWARE_INTERRUPTS: *mut u32 = ptr::with_exposed_provenance_mut(0x200_0000);
const DEADLINES: *mut u64 = ptr::with_exposed_provenance_mut(0x200_4000);
const TIME: *mut u64 = ptr::with_exposed_provenance_mut(0x200_bff8);
const TEST_DEVICE: *mut u32 = ptr::with_exposed_provenance_mut(0x10_0000);

/// The hart that may start. It takes the value away as it does.
static NEXT_HART: AtomicU64 = AtomicU64::new(0);

// Each hart runs from reset, and sleeps here until it is named and interrupted.
global_asm!(
    r#".pushsection .text.reset, "ax""#,
    ".globl park_cpu",
    "park_cpu:",
    "csrwi mie, 1 << 3",
    "csrr a0, mhartid",
    "lla t0, {next_hart}",
    "1: ld t1, (t0)",
    "beq t1, a0, 2f",
    "wfi",
    "j 1b",
    "2: li t1, -1",
    "sd t1, (t0)",
    "fence",
    "tail _start",
    ".popsection",
    next_hart = sym NEXT_HART,
);

unsafe extern "C" {
    fn park_cpu() -> !;
}

/// # Safety
///
/// `entry` handles traps, and interrupts are masked.
pub unsafe fn init_traps(entry: usize) {
    // SAFETY: the caller says so.
    unsafe {
        mtvec::write(Mtvec::new(entry, TrapMode::Direct));
        mie::set_mtimer();
        mie::set_msoft();
    }
}

pub fn ticks() -> u64 {
    // SAFETY: this is the machine's clock.
    unsafe { TIME.read_volatile() }
}

pub fn set_timer(deadline: u64) {
    // SAFETY: this is the hart's own register.
    unsafe { DEADLINES.add(mhartid::read()).write_volatile(deadline) };
}

fn set_software_interrupt(hardware_id: u64, is_pending: bool) {
    // SAFETY: each hart has such a register, and a handler.
    unsafe { SOFTWARE_INTERRUPTS.add(hardware_id as usize).write_volatile(is_pending.into()) };
}

pub fn take_interrupt() -> Interrupt {
    match machine::cause::<Cause, Exception>() {
        Trap::Interrupt(Cause::MachineTimer) => Interrupt::Timer,
        Trap::Interrupt(Cause::MachineSoft) => {
            set_software_interrupt(hardware_id(), false);
            Interrupt::Ipi
        }
        other => panic!("a processor fault: {other:?} at {:#x}", mepc::read()),
    }
}

pub fn hardware_id() -> u64 {
    mhartid::read() as u64
}

pub fn send_ipi(hardware_id: u64) {
    riscv::asm::fence();
    set_software_interrupt(hardware_id, true);
}

pub fn power_on_cpu(hardware_id: u64) {
    NEXT_HART.store(hardware_id, Ordering::Release);
    send_ipi(hardware_id);
}

pub fn power_off_cpu() -> ! {
    // SAFETY: interrupts are masked, and the hart's stack is not used again.
    unsafe { park_cpu() }
}

pub fn power_off() -> ! {
    const PASS: u32 = 0x5555;
    loop {
        // SAFETY: this is the device that ends QEMU.
        unsafe { TEST_DEVICE.write_volatile(PASS) };
    }
}
