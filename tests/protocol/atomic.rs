//! loom's atomics, with one order for all the writes to a word.
//!
//! loom leaves a store unordered against a concurrent compare-and-swap, so a later read can find
//! the one that was overwritten. No processor, and no C++ execution, does that. A store is
//! therefore made a swap with the same ordering, whose result is not used.

pub use loom::sync::atomic::Ordering;

pub struct AtomicUsize(loom::sync::atomic::AtomicUsize);

impl AtomicUsize {
    pub fn new(value: usize) -> Self {
        Self(value.into())
    }

    pub fn store(&self, value: usize, order: Ordering) {
        self.0.swap(value, order);
    }
}

impl std::ops::Deref for AtomicUsize {
    type Target = loom::sync::atomic::AtomicUsize;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

/// loom fails the test if another thread's write could race with it.
///
/// # Safety
///
/// It has no terms here, as loom checks the load.
pub unsafe fn load_own(word: &AtomicUsize) -> usize {
    // SAFETY: loom checks it.
    unsafe { word.unsync_load() }
}
