//! The base and the interrupt mask on bare metal, as the kernel supplies them.
//!
//! The comments here are the contract for every processor's `cpu` module. Each function that
//! changes the mask or the count is a compiler barrier.

pub(crate) use super::defaults::{apply, can_hold};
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

#[cfg(not(kernel_preempt))]
pub(crate) mod preempt {
    use crate::word::atomic::Ordering::Relaxed;

    pub(crate) use crate::arch::cpu_words::lower_atomically as lower;
    use crate::arch::cpu_words::{self, NOTHING_PENDING};

    /// Adds one to the preemption word of the CPU that the task is on when that happens.
    ///
    /// # Safety
    ///
    /// This CPU has been started.
    #[inline]
    pub(crate) unsafe fn raise() {
        let was_enabled = super::mask_interrupts();
        // SAFETY: this CPU has been started, and with interrupts masked the task stays on it.
        let before = unsafe { cpu_words::current() }.preempt.fetch_add(1, Relaxed);
        // With 32 bits, a loop that forgets guards could carry the count round to zero.
        assert!(before & !NOTHING_PENDING < NOTHING_PENDING / 2, "too many guards were forgotten");
        if was_enabled {
            // SAFETY: they were enabled on entry.
            unsafe { super::unmask_interrupts() };
        }
    }
}
