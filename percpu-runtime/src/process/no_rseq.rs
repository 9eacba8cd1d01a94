//! Stands in for `rseq.rs` on a target without sequences. Each thread claims by compare-and-swap.

use super::choice::{Reason, Refusal};
use super::thread::Thread;
use crate::arch::sequence::Sequence;

pub(super) fn probe(thread: &Thread, _is_loaded: bool) -> Result<(), Refusal> {
    register(thread).map(drop)
}

pub(super) fn register(_: &Thread) -> Result<isize, Refusal> {
    Err(Refusal(Reason::NoSequences, 0))
}

#[inline(always)]
pub(super) fn cpu_by_libc() -> Option<usize> {
    None
}

#[inline]
pub(super) fn note_libc_block(_: &Thread) {}

#[inline(always)]
pub(super) fn cpu(_: &Thread) -> Option<usize> {
    None
}

#[inline(always)]
pub(super) fn sequence(_: &Thread, _owner: usize) -> Option<Sequence> {
    None
}

#[inline(always)]
pub(super) fn sequence_from(_: &Thread, _base: &'static usize, _owner: usize) -> Option<Sequence> {
    None
}

pub(super) fn fence(_cpu: usize) -> bool {
    false
}
