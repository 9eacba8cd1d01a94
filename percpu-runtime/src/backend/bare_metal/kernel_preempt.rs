//! The kernel's own preemption count, in place of the library's.
//!
//! The library still counts its guards, as the kernel's count is raised in each task switch too.

use super::recursion::{Hook, watch};
use crate::arch::{count, hooks};
use crate::word::atomic::{Ordering, compiler_fence};

#[inline(always)]
pub(super) fn disable() {
    watch(Hook::Disable, hooks::get().disable_preemption);
    compiler_fence(Ordering::SeqCst);
    // SAFETY: the kernel promises a started CPU, and has just pinned the task.
    unsafe { count::raise_pinned() };
}

/// # Safety
///
/// It undoes one [`disable`].
#[inline(always)]
pub(super) unsafe fn enable() {
    // SAFETY: the caller says so.
    unsafe { count::lower() };
    // SAFETY: the caller's terms are the kernel's.
    watch(Hook::Enable, || unsafe { (hooks::get().enable_preemption)() });
}

pub(crate) fn may_preempt() -> bool {
    (hooks::get().is_preemptible)()
}
