//! Work on this CPU's copy that needs no guard from its caller.

#[cfg(has_rseq)]
use crate::arch::rseq_abi::Context;
use crate::memory::Area;
#[cfg(has_rseq)]
use crate::word::op::Route;

/// One step on one CPU's copy, spelt as a restartable sequence and as the area's owner would do it.
///
/// It is a reference to a variable. The input is apart from it, so that both pass in registers.
pub(crate) trait Job: Copy {
    type Input: Copy;
    type Output;

    /// The way for a sequence to find the copy, if there is one.
    #[cfg(has_rseq)]
    fn route(self) -> Option<Route>;

    /// Runs the sequence once. If it gives `None`, it has changed nothing.
    ///
    /// # Safety
    ///
    /// `context` is as its fields say, and `route` is the job's.
    #[cfg(has_rseq)]
    unsafe fn in_sequence(
        self,
        context: Context,
        route: Route,
        input: Self::Input,
    ) -> Option<Self::Output>;

    /// Finishes the job if the sequence misses in `area` for what the copy holds, as on a full
    /// stack. The area was this CPU's a moment ago, and the caller does not own it.
    #[cfg(has_rseq)]
    #[inline]
    fn if_refused(self, _area: Area, _input: Self::Input) -> Option<Self::Output> {
        None
    }

    /// # Safety
    ///
    /// The task owns `area`.
    unsafe fn as_owner(self, area: Area, input: Self::Input) -> Self::Output;
}
