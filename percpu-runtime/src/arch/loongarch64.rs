//! In a kernel, the base is in `$r21`, which the ABI reserves. `processor.rs` has the contract.

use core::arch::asm;

const CRMD: usize = 0;
const CRMD_IE: usize = 1 << 2;

#[inline(always)]
pub(crate) fn register() -> *mut u8 {
    let base;
    // SAFETY: reading the register changes nothing. `readonly` keeps the read behind the barrier
    // that takes a guard.
    unsafe { asm!("move {}, $r21", out(reg) base, options(nostack, readonly, pure)) };
    base
}

/// Adding the register in place saves a copy of it.
#[inline(always)]
pub(super) fn register_plus(address: usize) -> *mut u8 {
    let sum;
    // SAFETY: reading the register changes nothing.
    unsafe { asm!("add.d {}, {}, $r21", lateout(reg) sum, in(reg) address, options(nostack)) };
    sum
}

/// # Safety
///
/// The register is the library's, and no guard is held on this CPU.
pub(crate) unsafe fn set_register(base: *mut u8) {
    // SAFETY: the register is the library's, and the compiler never allocates it.
    unsafe { asm!("move $r21, {}", in(reg) base, options(nostack)) };
}

/// Copies `bit` from `mode`, and gives the mode as it was. It also gives `bit` back, which saves
/// loading that for a second call.
///
/// # Safety
///
/// `bit` is the enable bit. If `mode` has it, the caller allows interrupts.
#[inline(always)]
unsafe fn exchange(mut mode: usize, mut bit: usize) -> (usize, usize) {
    // SAFETY: it changes no other bit. The mask's register is fixed, because the compiler might
    // choose `$ra`, whose number makes this the encoding of `csrwr`.
    unsafe {
        asm!("csrxchg {}, $t0, {}", inout(reg) mode, const CRMD, inout("$t0") bit, options(nostack));
    }
    (mode, bit)
}

#[inline(always)]
pub(crate) fn mask_interrupts() -> bool {
    // SAFETY: masking interrupts breaks no invariant.
    unsafe { exchange(0, CRMD_IE).0 & CRMD_IE != 0 }
}

/// # Safety
///
/// Nothing on this CPU relies on interrupts staying masked.
#[inline(always)]
pub(crate) unsafe fn unmask_interrupts() {
    // SAFETY: the caller allows interrupts.
    unsafe { exchange(CRMD_IE, CRMD_IE) };
}

#[inline(always)]
pub(crate) fn pinned<R>(f: impl FnOnce() -> R) -> R {
    // SAFETY: masking interrupts breaks no invariant.
    let (mode, bit) = unsafe { exchange(0, CRMD_IE) };
    let result = f();
    // SAFETY: the bit goes back to how it was on entry.
    unsafe { exchange(mode, bit) };
    result
}
