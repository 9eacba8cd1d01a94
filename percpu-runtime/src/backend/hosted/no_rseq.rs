//! Stands in for `rseq` on targets without sequences. Each one misses, and no area has a home.

use super::protocol::Claim;
use super::thread::Thread;
use crate::arch::rseq_abi::Block;
use crate::backend::PortableCause;
use crate::backend::cause::Reason;
use crate::memory::Area;
use crate::op::{Operands, Operation, Route};
use crate::word::Word;

pub(super) fn probe(thread: &Thread) -> Result<(), PortableCause> {
    register(thread).map(drop)
}

pub(super) fn register(_: &Thread) -> Result<*mut Block, PortableCause> {
    Err(PortableCause { reason: Reason::NoSequences, errno: 0 })
}

/// # Safety
///
/// There are no terms here.
#[expect(clippy::extra_unused_type_parameters, reason = "the signature is shared")]
#[inline(always)]
pub(super) unsafe fn apply<O: Operation, W: Word>(_: &Thread, _: Route, _: Operands<W>) -> Option<W> {
    None
}

#[inline(always)]
pub(super) fn claim_open(_: &Thread) -> Option<Area> {
    None
}

pub(super) fn cpu() -> Option<u32> {
    None
}

pub(super) fn claim(_cpu: u32, _: &Claim) -> bool {
    false
}

pub(super) fn set_open(_cpu: u32, _: Option<Area>) {}

pub(super) fn fence(_cpu: u32) -> bool {
    false
}
