//! Bare metal: the base is in `$r21`, which the ABI reserves. `generic/cpu.rs` has the contract.

use core::arch::asm;

pub(crate) use base as base_register;

pub(crate) use crate::arch::generic::defaults::{PINS_CHEAPLY, apply, check_base};

const CRMD: usize = 0;
const CRMD_IE: usize = 1 << 2;

#[inline(always)]
pub(crate) fn base() -> *mut u8 {
    let base;
    // SAFETY: reading the register changes nothing. `readonly` keeps the read behind the barrier
    // that takes a guard.
    unsafe { asm!("move {}, $r21", out(reg) base, options(nostack, readonly, pure)) };
    base
}

/// # Safety
///
/// See the contract.
pub(crate) unsafe fn set_base(base: *mut u8) {
    // SAFETY: the register is the library's, and the compiler never allocates it.
    unsafe { asm!("move $r21, {}", in(reg) base, options(nostack)) };
}

/// Copies the enable bit from `mode`, and gives the mode as it was.
///
/// # Safety
///
/// If the bit is set, the caller allows interrupts.
#[inline(always)]
unsafe fn exchange_enable_bit(mut mode: usize) -> usize {
    // SAFETY: it changes no other bit. The mask's register is fixed, because the compiler might
    // choose `$ra`, whose number makes this the encoding of `csrwr`.
    unsafe {
        asm!("csrxchg {}, $t0, {}", inout(reg) mode, const CRMD, in("$t0") CRMD_IE, options(nostack));
    }
    mode
}

#[inline(always)]
pub(crate) fn mask_interrupts() -> bool {
    // SAFETY: masking interrupts breaks no invariant.
    unsafe { exchange_enable_bit(0) & CRMD_IE != 0 }
}

/// # Safety
///
/// See the contract.
#[inline(always)]
pub(crate) unsafe fn unmask_interrupts() {
    // SAFETY: the caller allows interrupts.
    unsafe { exchange_enable_bit(CRMD_IE) };
}

#[inline(always)]
pub(crate) fn pinned<R>(f: impl FnOnce() -> R) -> R {
    // SAFETY: masking interrupts breaks no invariant.
    let mode = unsafe { exchange_enable_bit(0) };
    let result = f();
    // SAFETY: the bit goes back to how it was on entry.
    unsafe { exchange_enable_bit(mode) };
    result
}
