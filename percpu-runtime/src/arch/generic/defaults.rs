//! The parts of a `cpu` module that only x86_64 does differently.

use crate::word::op::{Operands, Operation, Route};
use crate::word::types::Scalar;

/// Whether the base register can hold `base`.
pub(crate) fn can_hold(_base: *mut u8) -> bool {
    true
}

/// Applies `O` to this CPU's copy in one step that needs no guard, if the processor has one.
///
/// # Safety
///
/// This CPU has been started, and `route` leads to a `Local<W>`.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(_: Route, _: Operands<W>) -> Option<W> {
    None
}
