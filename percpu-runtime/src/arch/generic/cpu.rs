//! The base and the interrupt mask on bare metal, as the kernel supplies them.
//!
//! The comments here are the contract for every processor's `cpu` module. Each function that
//! changes the mask is a compiler barrier.

pub(crate) use super::defaults::{PINS_CHEAPLY, apply, check_base};
use crate::arch::hooks;

/// The base of a CPU that has been started.
#[inline]
pub(crate) fn base() -> *mut u8 {
    base_register()
}

/// What the base register holds, whether or not this CPU has been started.
#[inline]
pub(crate) fn base_register() -> *mut u8 {
    (hooks::get().base)()
}

/// # Safety
///
/// No guard is held on this CPU, and `base` is null or that of an area which no other CPU uses.
pub(crate) unsafe fn set_base(base: *mut u8) {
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
    // SAFETY: the caller's terms are the kernel's.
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
