//! Catches an initialiser that re-enters itself, before the stack runs out.
//!
//! A task lists the initialisers that it is inside in the area that it holds. Its handlers add to
//! the list, and put back what they found. Its coroutines may leave the list in any order.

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
    outer: AtomicPtr<Run>,
    is_reported: Cell<bool>,
}

impl Run {
    pub(super) fn new(key: [usize; 2], type_name: &'static str) -> Self {
        Self {
            key,
            type_name,
            outer: AtomicPtr::new(ptr::null_mut()),
            is_reported: Cell::new(false),
        }
    }

    /// Calls `f` as this run.
    ///
    /// # Panics
    ///
    /// If the task is inside `limit` runs with the same key already.
    pub(super) fn nest<R>(self, guard: &PreemptGuard, limit: usize, f: impl FnOnce() -> R) -> R {
        let innermost = guard.area().get(&INNERMOST_INITIALISER);
        self.outer.store(innermost.load(Acquire), Release);
        self.check(limit);
        let _listed = Listed::new(innermost, &self);
        f()
    }

    fn check(&self, limit: usize) {
        let outer_runs = iter::once(self).chain(runs_from(&self.outer));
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

/// The runs that follow a link of the caller's own area.
fn runs_from(link: &AtomicPtr<Run>) -> impl Iterator<Item = &Run> {
    // SAFETY: a run leaves the list before its frame ends. Only the area's owner changes the list,
    // and a handler puts back what it found.
    let follow = |link: &AtomicPtr<Run>| unsafe { link.load(Acquire).as_ref() };
    iter::successors(follow(link), move |run| follow(&run.outer))
}

/// Keeps a run in its area's list. It is added and removed by one store each.
struct Listed<'a> {
    innermost: &'a AtomicPtr<Run>,
    run: &'a Run,
}

impl<'a> Listed<'a> {
    fn new(innermost: &'a AtomicPtr<Run>, run: &'a Run) -> Self {
        innermost.store(ptr::from_ref(run).cast_mut(), Release);
        Self { innermost, run }
    }
}

impl Drop for Listed<'_> {
    fn drop(&mut self) {
        let later = runs_from(self.innermost).take_while(|&run| !ptr::eq(run, self.run));
        let link = later.last().map_or(self.innermost, |run| &run.outer);
        link.store(self.run.outer.load(Acquire), Release);
    }
}
