//! The backend for processes. A guard is a claim on an area; `protocol.rs` has the rules.
//!
//! A signal can arrive between any two instructions here, and its handler can take a guard. So
//! all but `visit` takes no lock, calls no allocator and leaves `errno` as it was.

use crate::word::atomic;

// From the bottom. Each uses only those before it.
#[cfg_attr(fallback, path = "no_os.rs")]
mod os;
mod protocol;

mod claim;
mod setting;
#[cfg_attr(fallback, path = "no_slab.rs")]
mod slab;
mod thread;

#[cfg_attr(not(has_rseq), path = "no_rseq.rs")]
mod rseq;

mod choice;

mod areas;

mod site;
mod startup;

mod hold;

mod job;
pub(crate) mod kernel;
mod visit;

pub(crate) use hold::{Hold, Mask, current_area, set_flag};
pub(crate) use job::{run, this_cpu};
pub(crate) use os::{pause, process_id};
pub(crate) use startup::{kind, start, why_portable};
pub(crate) use thread::task_id;
pub(crate) use visit::{CpuSet, on_each_cpu};

pub(crate) mod heap {
    pub(crate) use super::os::{allocate, free, without_handlers};
}

pub(crate) fn is_online(area: crate::memory::Area) -> bool {
    !areas::is_spare(area)
}

/// The system drops a reservation at each trap.
#[inline]
pub(crate) fn exchanging<R>(exchange: impl FnOnce() -> R) -> R {
    exchange()
}
