//! The kernel's own preemption count, in place of the library's.

use crate::word::atomic::{Ordering, compiler_fence};

use crate::arch::hooks;

#[inline]
pub(super) fn disable() {
    (hooks::get().disable_preemption)();
    compiler_fence(Ordering::SeqCst);
}

/// # Safety
///
/// It undoes one [`disable`].
#[inline]
pub(super) unsafe fn enable() {
    compiler_fence(Ordering::SeqCst);
    // SAFETY: the caller's terms are the kernel's.
    unsafe { (hooks::get().enable_preemption)() };
}

pub(crate) fn may_preempt() -> bool {
    (hooks::get().is_preemptible)()
}
