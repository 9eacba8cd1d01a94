//! Catches an initialiser that re-enters itself, before the stack runs out.
//!
//! A task lists the initialisers that it is inside in the area that it holds. Its handlers add to
//! the list, and put back what they found.

use core::cell::Cell;
use core::{iter, ptr};

use crate::cpu::preempt_guard::PreemptGuard;
use crate::memory::runtime_variable;
use crate::word::atomic::AtomicPtr;
use crate::word::atomic::Ordering::{Acquire, Release};

runtime_variable! {
    static INNERMOST_INITIALISER: AtomicPtr<Run> = AtomicPtr::new(ptr::null_mut());
}

/// One run of an initialiser.
pub(super) struct Run {
    /// What is being made.
    key: [usize; 2],
    type_name: &'static str,
    outer: *mut Run,
    is_reported: Cell<bool>,
}

impl Run {
    pub(super) fn new(key: [usize; 2], type_name: &'static str) -> Self {
        Self { key, type_name, outer: ptr::null_mut(), is_reported: Cell::new(false) }
    }

    /// Calls `f` as this run.
    ///
    /// # Panics
    ///
    /// If the task is inside `limit` runs with the same key already.
    pub(super) fn nest<R>(
        mut self,
        guard: &PreemptGuard,
        limit: usize,
        f: impl FnOnce() -> R,
    ) -> R {
        struct Leave(&'static AtomicPtr<Run>, *mut Run);

        impl Drop for Leave {
            fn drop(&mut self) {
                self.0.store(self.1, Release);
            }
        }

        let innermost = guard.area().get(&INNERMOST_INITIALISER);
        self.outer = innermost.load(Acquire);
        self.check(limit);
        let _leave = Leave(innermost, self.outer);
        innermost.store(ptr::from_ref(&self).cast_mut(), Release);
        f()
    }

    fn check(&self, limit: usize) {
        // SAFETY: a listed run is on the stack of the area's owner, and this call is inside it.
        let outer_runs = iter::successors(Some(self), |run| unsafe { run.outer.as_ref() });
        let Some(first) = outer_runs.filter(|run| run.key == self.key).nth(limit) else { return };
        // Formatting allocates. If the allocator is what re-enters, only a literal gets printed.
        assert!(
            !first.is_reported.replace(true),
            "the initialiser of a per-CPU value re-entered its own variable, perhaps through the \
             allocator; an allocator needs a static with a constant value"
        );
        panic!(
            "the initialiser of a per-CPU `{}` re-entered its own variable, or the allocator that \
             it calls did; compute the value without using the variable",
            self.type_name
        );
    }
}
