//! Stands in for `rseq` on targets without sequences. Each one misses, and each area is claimed atomically.

use super::thread::Thread;
use crate::backend::cause::PortableCause;
use crate::backend::cause::Reason;
use crate::memory::Area;
use crate::word::op::{Operands, Operation, Route};
use crate::word::types::Scalar;

pub(super) use register as probe;

pub(super) fn register(_: &Thread) -> Result<(), PortableCause> {
    Err(PortableCause { reason: Reason::NoSequences, errno: 0 })
}

/// # Safety
///
/// There are no terms here.
#[inline(always)]
pub(super) unsafe fn apply<O: Operation, W: Scalar>(
    _: &Thread,
    _: Route,
    _: Operands<W>,
) -> Option<W> {
    None
}

#[inline(always)]
pub(super) fn claim(_: &Thread) -> Option<Area> {
    None
}

pub(super) use claim as claim_afresh;

pub(super) fn cpu(_: &Thread) -> Option<usize> {
    None
}

pub(super) fn prepare_cheap_cpu() {}

/// With no faster path to make room for, asking the system is cheap enough to do inline.
#[inline(always)]
pub(super) fn cheap_cpu() -> Option<usize> {
    Some(super::os::current_cpu())
}

pub(super) fn fence(_cpu: usize) -> bool {
    false
}
