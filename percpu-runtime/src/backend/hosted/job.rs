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
use crate::word::op::{Operands, Operation};
use crate::word::types::Scalar;

/// Does `job` in an area that the thread owns for that instant.
#[inline(always)]
pub(crate) fn run<J: Job>(job: J, input: J::Input) -> J::Output {
    #[cfg(has_rseq)]
    if let Some(context) = super::rseq::published() {
        // SAFETY: the published context is right for each thread.
        if let Some(output) = unsafe { job.in_sequence(context, input) } {
            return output;
        }
    }
    after_miss(job, input)
}

#[cfg_attr(has_rseq, cold)]
#[inline(never)]
fn after_miss<J: Job>(job: J, input: J::Input) -> J::Output {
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

    super::startup::set_up(thread);
    let context = super::rseq::context_of(thread).filter(|_| thread.held_area().is_none())?;
    for _ in 0..MAX_RESTARTS {
        // SAFETY: the context is this thread's.
        if let Some(output) = unsafe { job.in_sequence(context, input) } {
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
    if copies.route().is_none() {
        let hold = Hold::new();
        // SAFETY: the hold makes the thread the only writer.
        return unsafe { arch::local::apply::<O, W>(copies.word(hold.area()), operands) };
    }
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
    unsafe fn in_sequence(self, context: Context, operands: Operands<W>) -> Option<W> {
        // SAFETY: the caller answers for the context, and the route leads to a `Local<W>`.
        unsafe { arch::rseq::apply::<O, W>(context, self.0.route()?, operands) }
    }

    #[inline(always)]
    unsafe fn as_owner(self, area: Area, operands: Operands<W>) -> W {
        // SAFETY: the owner is the only writer.
        unsafe { arch::local::apply::<O, W>(self.0.word(area), operands) }
    }
}
