//! Machine words, and the operations on them. It uses no other folder.

#[cfg(not(target_has_atomic = "ptr"))]
mod locked;
pub(crate) mod op;
pub(crate) mod recursion;
pub(crate) mod scalar;

/// Has the compiler lay out the caller's branch away from the straight line. On the paths that each
/// operation takes, each taken branch shows in the time.
#[cfg(not(bare_metal))]
#[cold]
#[inline]
pub(crate) fn rarely() {}

/// The atomic types. Each other file takes them from here.
pub(crate) mod atomic {
    pub(crate) use core::sync::atomic::*;

    #[cfg(not(target_has_atomic = "ptr"))]
    pub(crate) use super::locked::{
        AtomicBool, AtomicI8, AtomicI16, AtomicI32, AtomicIsize, AtomicPtr, AtomicU8, AtomicU16,
        AtomicU32, AtomicUsize,
    };

    /// A plain load, which the compiler can fold into the instruction that uses it.
    ///
    /// # Safety
    ///
    /// No other thread writes `word` meanwhile, and a handler puts back what it found.
    #[cfg(not(bare_metal))]
    #[inline(always)]
    pub(crate) unsafe fn load_own(word: &AtomicUsize) -> usize {
        // SAFETY: no write races with the load.
        unsafe { *word.as_ptr() }
    }
}
