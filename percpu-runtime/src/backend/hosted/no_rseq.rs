//! Stands in for `rseq` on targets without sequences. Each area is then claimed atomically.

use core::convert::Infallible as Context;

use super::protocol::Claim;
use super::thread::Thread;
use crate::backend::cause::{PortableCause, Reason};
use crate::memory::Area;

pub(super) fn probe(_: &Thread) -> Result<(), PortableCause> {
    let reason = if cfg!(fallback) { Reason::Fallback } else { Reason::NoSequences };
    Err(PortableCause { reason, errno: 0 })
}

pub(super) fn is_loaded() -> bool {
    true
}

pub(super) fn enable(_: &Thread) {}

#[inline(always)]
pub(super) fn published() -> Option<Context> {
    None
}

#[inline(always)]
pub(super) fn context_of(_: &Thread) -> Option<Context> {
    None
}

#[inline(always)]
pub(super) fn claim(context: Context) -> Option<(Area, &'static Claim)> {
    match context {}
}

pub(super) fn cpu(_: &Thread) -> Option<usize> {
    None
}

#[inline(always)]
pub(super) fn cheap_cpu() -> Option<usize> {
    None
}

pub(super) fn fence(_cpu: usize) -> bool {
    false
}
