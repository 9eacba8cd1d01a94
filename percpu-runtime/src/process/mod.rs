//! The backend for processes. It uses `arch/` and below. `backend.rs` has the contract.
//!
//! A process cannot turn preemption off, so a guard is a claim on an area. `protocol.rs` has the rules.
//!
//! A signal can arrive between any two instructions here, and its handler can take a guard. So
//! all but `visit` takes no lock, calls no allocator and leaves `errno` as it was.

use crate::word::{atomic, rarely};

// From the bottom. Each uses only those before it.
#[cfg_attr(fallback, path = "os/fallback.rs")]
mod os;
mod protocol;

mod choice;
#[cfg(has_rseq)]
mod tls;

mod thread;

#[cfg_attr(not(has_rseq), path = "no_rseq.rs")]
mod rseq;

mod current_cpu;

#[cfg(not(fallback))]
#[cfg_attr(not(has_rseq), path = "no_annex.rs")]
pub(crate) mod annex;
#[cfg(not(fallback))]
mod slab;

mod areas;

mod startup;

mod guard;

mod this_cpu;
mod visit;

#[cfg(has_rseq)]
pub(crate) use areas::{annex_distance, open_annex};
pub(crate) use guard::{RawGuard, RawMask, current_area, has_guard, set_flag};
pub(crate) use os::{memory, pause, process_id};
pub(crate) use startup::{kind, portable_cause, start};
pub(crate) use this_cpu::this_cpu;
pub(crate) use thread::{enter, task_id};
pub(crate) use visit::{CpuSet, visit};

#[inline]
pub(crate) fn is_online(area: crate::layout::area::Area) -> bool {
    area.home().is_none()
}

/// The system drops a reservation at each trap.
#[inline]
pub(crate) fn exchanging<R>(exchange: impl FnOnce() -> R) -> R {
    exchange()
}
