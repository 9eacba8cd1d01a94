//! The control registers that the kernel uses.

use core::arch::asm;

pub const CRMD: usize = 0x0;
pub const PRMD: usize = 0x1;
pub const ECFG: usize = 0x4;
pub const ESTAT: usize = 0x5;
pub const ERA: usize = 0x6;
pub const EENTRY: usize = 0xc;
pub const CPUID: usize = 0x20;
pub const TCFG: usize = 0x41;
pub const TICLR: usize = 0x44;

/// A bit of `CRMD`.
pub const INTERRUPT_ENABLE: usize = 1 << 2;
/// Bits of `ECFG` and `ESTAT`.
pub const TIMER_LINE: usize = 1 << 11;
pub const IPI_LINE: usize = 1 << 12;

// These are in the IOCSR space.
pub const IPI_ENABLE: usize = 0x1004;
pub const IPI_CLEAR: usize = 0x100c;
pub const MAILBOX: usize = 0x1020;
pub const IPI_SEND: usize = 0x1040;
pub const MAIL_SEND: usize = 0x1048;

pub fn read<const CSR: usize>() -> usize {
    let value;
    // SAFETY: reading changes nothing.
    unsafe { asm!("csrrd {}, {}", out(reg) value, const CSR) };
    value
}

/// Changes the bits that are in `mask`, and gives the old value.
///
/// # Safety
///
/// The kernel is ready for what the new value does.
pub unsafe fn write<const CSR: usize>(mut value: usize, mask: usize) -> usize {
    // SAFETY: the caller says so. The mask cannot be in `$ra`, so its register is fixed.
    unsafe { asm!("csrxchg {}, $t0, {}", inout(reg) value, const CSR, in("$t0") mask) };
    value
}

/// # Safety
///
/// As for [`write`].
pub unsafe fn write_io32(address: usize, value: u32) {
    // SAFETY: the caller says so.
    unsafe { asm!("iocsrwr.w {}, {}", in(reg) value, in(reg) address) };
}

/// # Safety
///
/// As for [`write`].
pub unsafe fn write_io64(address: usize, value: u64) {
    // SAFETY: the caller says so.
    unsafe { asm!("iocsrwr.d {}, {}", in(reg) value, in(reg) address) };
}
