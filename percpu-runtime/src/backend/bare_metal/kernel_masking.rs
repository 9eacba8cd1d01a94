//! The kernel's own depth of masking, in place of the library's.

use super::recursion::{Hook, watch};
use crate::arch::hooks;
use crate::word::atomic::{Ordering, compiler_fence};

#[inline]
pub(crate) fn mask() {
    watch(Hook::Mask, hooks::get().mask);
    compiler_fence(Ordering::SeqCst);
}

/// # Safety
///
/// It undoes one [`mask`] on this CPU.
#[inline]
pub(crate) unsafe fn unmask() {
    compiler_fence(Ordering::SeqCst);
    // SAFETY: the caller's terms are the kernel's.
    watch(Hook::Unmask, || unsafe { (hooks::get().unmask)() });
}
