//! Work on this CPU's copy for a caller that has no guard.

use super::hold::Hold;
use super::state;
use crate::arch::{self, cpu};
use crate::backend::copies::Copies;
use crate::backend::job::Job;
use crate::word::op::{Operands, Operation};
use crate::word::types::{Atomic, Scalar};

#[inline(always)]
pub(crate) fn run<J: Job>(job: J, input: J::Input) -> J::Output {
    let hold = Hold::new();
    // SAFETY: the hold makes the task the owner.
    unsafe { job.as_owner(hold.area(), input) }
}

/// Applies `O` to this CPU's copy. Unless the copy has to be made, it calls neither the kernel's
/// count nor its masking, so those may use it.
#[inline(always)]
pub(crate) fn this_cpu<O: Operation, W: Scalar>(
    copies: &(impl Copies<W> + ?Sized),
    operands: Operands<W>,
) -> W {
    state::debug_assert_started();
    // SAFETY: this CPU has been started, and the route leads to a `Local<W>`.
    let directly = |route| unsafe { cpu::apply::<O, W>(route, operands) };
    // SAFETY: the word lives as long as `copies`, and the task cannot leave the CPU that owns it.
    let as_owner = |word: *const Atomic<W>| unsafe { arch::local::apply::<O, W>(&*word, operands) };
    let masked = || {
        (cpu::PINS_CHEAPLY || cfg!(kernel_preempt))
            .then(|| cpu::pinned(|| copies.existing_word(state::current_area()).map(as_owner)))?
    };
    copies.route().and_then(directly).or_else(masked).unwrap_or_else(|| {
        let hold = Hold::new();
        as_owner(copies.word(hold.area()))
    })
}
