//! The parts of a `cpu` module that most processors share.

use crate::arch::cpu_words::BaseFault;
use crate::word::op::{Operands, Operation, Route};
use crate::word::types::Scalar;

/// Whether `pinned` costs less than a guard.
pub(crate) const PINS_CHEAPLY: bool = true;

/// Whether the base register can be given `base`.
#[cfg_attr(base_in_gp, allow(dead_code, reason = "`gp` has its own check"))]
pub(crate) fn check_base(_base: *mut u8) -> Result<(), BaseFault> {
    Ok(())
}

/// Applies `O` to this CPU's copy with no guard, if the processor has a short way to.
///
/// # Safety
///
/// This CPU has been started, and `route` leads to a `Local<W>`.
#[allow(dead_code, reason = "most processors have their own")]
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(_: Route, _: Operands<W>) -> Option<W> {
    None
}
