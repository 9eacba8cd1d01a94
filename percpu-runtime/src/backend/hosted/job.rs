//! Work without a guard: one sequence at the call site, and one call for all else.

use core::marker::PhantomData;

use super::hold::Hold;
use super::thread;
use crate::arch;
#[cfg(has_rseq)]
use crate::arch::rseq_abi::Context;
use crate::backend::copies::Copies;
use crate::backend::job::Job;
use crate::memory::Area;
#[cfg(has_rseq)]
use crate::word::op::Route;
use crate::word::op::{Operands, Operation};
use crate::word::types::Scalar;

/// Does `job` in an area that the thread owns for that instant.
#[inline(always)]
pub(crate) fn run<J: Job>(job: J, input: J::Input) -> J::Output {
    #[cfg(has_rseq)]
    if let Some(route) = job.route() {
        // SAFETY: the published context is right for each thread.
        let in_sequence = |context| unsafe { job.in_sequence(context, route, input) };
        if let Some(output) = super::rseq::published().and_then(in_sequence) {
            return output;
        }
        return after_miss(input, job);
    }
    sequence_or_guard(input, job)
}

/// The input is first, where a caller that was given it has it already.
///
/// This is also the usual way inside a guard and in a shared object, so it starts with those.
#[cfg(has_rseq)]
#[cold]
#[inline(never)]
fn after_miss<J: Job>(input: J::Input, job: J) -> J::Output {
    let done = thread::with(|thread| {
        let route = job.route()?;
        match thread.held_area() {
            // SAFETY: the thread holds the area. A static has no initialiser that could end that.
            Some(area) => matches!(route, Route::Template { .. })
                .then(|| unsafe { job.as_owner(area, input) }),
            // SAFETY: the context is this thread's.
            None => unsafe { job.in_sequence(super::rseq::context_of(thread)?, route, input) },
        }
    });
    done.unwrap_or_else(|| sequence_or_guard(input, job))
}

#[inline(never)]
fn sequence_or_guard<J: Job>(input: J::Input, job: J) -> J::Output {
    thread::with(|thread| {
        #[cfg(has_rseq)]
        if let Some(output) = retry(thread, job, input) {
            return output;
        }
        let hold = Hold::of(thread);
        // SAFETY: the hold makes the thread the owner.
        unsafe { job.as_owner(hold.area(), input) }
    })
}

/// Runs the sequence again, on this CPU's own area. It gives up if somebody holds that.
///
/// A guard would do, but a thread that is preempted inside one costs a spare.
#[cfg(has_rseq)]
#[inline(always)]
fn retry<J: Job>(thread: &thread::Thread, job: J, input: J::Input) -> Option<J::Output> {
    use super::protocol::{self, MAX_RESTARTS};

    let route = job.route()?;
    super::startup::set_up(thread);
    let context = super::rseq::context_of(thread).filter(|_| thread.held_area().is_none())?;
    for _ in 0..MAX_RESTARTS {
        // SAFETY: the context is this thread's.
        if let Some(output) = unsafe { job.in_sequence(context, route, input) } {
            return Some(output);
        }
        let area = protocol::open_to_sequences()?;
        // SAFETY: the thread is set up and holds no area, and this one was free.
        unsafe { thread.point_at(area) };
        if let Some(output) = job.if_refused(area, input) {
            return Some(output);
        }
    }
    None
}

/// Applies `O` to the copy in an area that the thread owns for that instant.
#[inline(always)]
pub(crate) fn this_cpu<O: Operation, W: Scalar>(
    copies: &(impl Copies<W> + ?Sized),
    operands: Operands<W>,
) -> W {
    run(Apply::<O, W, _>(copies, PhantomData), operands)
}

struct Apply<'a, O, W, C: ?Sized>(&'a C, PhantomData<(O, W)>);

impl<O, W, C: ?Sized> Clone for Apply<'_, O, W, C> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<O, W, C: ?Sized> Copy for Apply<'_, O, W, C> {}

impl<O: Operation, W: Scalar, C: Copies<W> + ?Sized> Job for Apply<'_, O, W, C> {
    type Input = Operands<W>;
    type Output = W;

    #[cfg(has_rseq)]
    #[inline(always)]
    fn route(self) -> Option<Route> {
        self.0.route()
    }

    #[cfg(has_rseq)]
    #[inline(always)]
    unsafe fn in_sequence(
        self,
        context: Context,
        route: Route,
        operands: Operands<W>,
    ) -> Option<W> {
        // SAFETY: the caller answers for the context, and the route leads to a `Local<W>`.
        unsafe { arch::rseq::apply::<O, W>(context, route, operands) }
    }

    #[inline(always)]
    unsafe fn as_owner(self, area: Area, operands: Operands<W>) -> W {
        // SAFETY: the owner is the only writer.
        unsafe { arch::local::apply::<O, W>(self.0.word(area), operands) }
    }
}
