//! In a kernel, the base is in `TPIDR_EL1`, or `TPIDR_EL2`. `processor.rs` has the contract.

use core::arch::asm;

#[cfg(el2)]
macro_rules! register {
    () => {
        "tpidr_el2"
    };
}
#[cfg(not(el2))]
macro_rules! register {
    () => {
        "tpidr_el1"
    };
}

const DAIF_IRQ: u64 = 1 << 7;

#[inline(always)]
pub(crate) fn register() -> *mut u8 {
    let base;
    // SAFETY: reading the register changes nothing. `readonly` keeps the read behind the barrier
    // that takes a guard.
    unsafe {
        asm!(
            concat!("mrs {}, ", register!()),
            out(reg) base,
            options(nostack, preserves_flags, readonly, pure),
        );
    }
    base
}

#[inline(always)]
pub(super) fn register_plus(address: usize) -> *mut u8 {
    register().wrapping_add(address)
}

/// # Safety
///
/// The register is the library's, and no guard is held on this CPU.
pub(crate) unsafe fn set_register(base: *mut u8) {
    // SAFETY: the register is the library's.
    unsafe { asm!(concat!("msr ", register!(), ", {}"), in(reg) base, options(nostack)) };
}

#[inline(always)]
pub(crate) fn mask_interrupts() -> bool {
    let daif: u64;
    // SAFETY: masking interrupts breaks no invariant.
    unsafe { asm!("mrs {}, daif", "msr daifset, #2", out(reg) daif, options(nostack)) };
    daif & DAIF_IRQ == 0
}

/// # Safety
///
/// Nothing on this CPU relies on interrupts staying masked.
#[inline(always)]
pub(crate) unsafe fn unmask_interrupts() {
    // SAFETY: the caller allows interrupts.
    unsafe { asm!("msr daifclr, #2", options(nostack)) };
}

/// It also masks FIQs, in case the kernel's timer is one.
#[inline(always)]
pub(crate) fn pinned<R>(f: impl FnOnce() -> R) -> R {
    let daif: u64;
    // SAFETY: masking interrupts breaks no invariant.
    unsafe {
        asm!("mrs {}, daif", "msr daifset, #3", out(reg) daif, options(nostack, preserves_flags))
    };
    let result = f();
    // SAFETY: the masks go back to how they were on entry.
    unsafe { asm!("msr daif, {}", in(reg) daif, options(nostack, preserves_flags)) };
    result
}
