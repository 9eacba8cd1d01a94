//! Work without a guard: one sequence at the call site, and one call for all else.

use core::marker::PhantomData;

use super::hold::Hold;
#[cfg(has_rseq)]
use super::thread::Thread;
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
    let hold = Hold::new();
    // SAFETY: the hold makes the thread the owner.
    unsafe { job.as_owner(hold.area(), input) }
}

/// The input is first, where a caller that was given it has it already.
///
/// This is also the usual way inside a guard, in a shared object and on the portable backend. So it
/// picks among those at once, and leaves each long way to a function of its own.
#[cfg(has_rseq)]
#[cold]
#[inline(never)]
fn after_miss<J: Job>(input: J::Input, job: J) -> J::Output {
    super::thread::with(|thread| {
        let (Some(context), Some(route)) = (super::rseq::context_of(thread), job.route()) else {
            return if thread.is_set_up.load(crate::word::atomic::Ordering::Relaxed) {
                in_guard(input, job, thread)
            } else {
                retry(input, job, thread)
            };
        };
        match (thread.held_area(), route) {
            // SAFETY: the thread holds the area. A static has no initialiser that could end that.
            (Some(area), Route::Template { .. }) => unsafe { job.as_owner(area, input) },
            (Some(_), Route::Block { .. }) => in_guard(input, job, thread),
            // SAFETY: the context is this thread's.
            (None, _) => unsafe { job.in_sequence(context, route, input) }
                .unwrap_or_else(|| retry(input, job, thread)),
        }
    })
}

#[cfg(has_rseq)]
#[inline(never)]
fn in_guard<J: Job>(input: J::Input, job: J, thread: &Thread) -> J::Output {
    let hold = Hold::of(thread);
    // SAFETY: the hold makes the thread the owner.
    unsafe { job.as_owner(hold.area(), input) }
}

/// Runs the sequence again, on this CPU's own area. It takes a guard only if somebody holds that,
/// as a thread that is preempted inside one costs a spare.
#[cfg(has_rseq)]
#[cold]
#[inline(never)]
fn retry<J: Job>(input: J::Input, job: J, thread: &Thread) -> J::Output {
    use super::protocol::{self, MAX_RESTARTS};

    super::startup::set_up(thread);
    let in_sequences = || {
        let context = super::rseq::context_of(thread).filter(|_| thread.held_area().is_none())?;
        for _ in 0..MAX_RESTARTS {
            let area = protocol::open_to_sequences()?;
            // SAFETY: the thread is set up and holds no area, and this one was free.
            unsafe { thread.point_at(area) };
            // SAFETY: the context is this thread's.
            let output = unsafe { job.in_sequence(context, job.route()?, input) };
            if let Some(output) = output.or_else(|| job.if_refused(area, input)) {
                return Some(output);
            }
        }
        None
    };
    in_sequences().unwrap_or_else(|| in_guard(input, job, thread))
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
