//! The base register and the interrupt mask, as a kernel's `Architecture` supplies them.
//!
//! Each processor that has its own assembly has a file that stands in for this one. The comments
//! here are the contract for all. Each function that changes the mask is a compiler barrier.

use super::hooks;

/// What the base register holds, whether or not this CPU has been started.
#[inline]
pub(crate) fn register() -> *mut u8 {
    (hooks::get().base)()
}

/// The base register plus `address`.
#[cfg(bare_metal)]
#[inline]
pub(super) fn register_plus(address: usize) -> *mut u8 {
    register().wrapping_add(address)
}

/// # Safety
///
/// The register is the library's, and no guard is held on this CPU. `base` is null, or that of an
/// area which no other CPU uses.
#[inline]
pub(crate) unsafe fn set_register(base: *mut u8) {
    // SAFETY: the library is the one caller that the kernel expects.
    unsafe { (hooks::get().set_base)(base) }
}

/// Masks interrupts, and tells whether they were enabled.
#[inline]
pub(crate) fn mask_interrupts() -> bool {
    (hooks::get().mask_interrupts)()
}

/// # Safety
///
/// Nothing on this CPU relies on interrupts staying masked.
#[inline]
pub(crate) unsafe fn unmask_interrupts() {
    // SAFETY: nothing relies on the mask, which is all that the hook asks.
    unsafe { (hooks::get().unmask_interrupts)() }
}

/// Runs `f` with interrupts masked, so that the task stays on its CPU. `f` is short, and leaves
/// the mask alone.
#[inline(always)]
pub(crate) fn pinned<R>(f: impl FnOnce() -> R) -> R {
    let was_enabled = mask_interrupts();
    let result = f();
    if was_enabled {
        // SAFETY: they were enabled on entry.
        unsafe { unmask_interrupts() };
    }
    result
}
