//! The backend for processes. A guard is a claim on an area; `protocol.rs` has the rules.
//!
//! A signal can arrive between any two instructions here, and its handler can take a guard. So
//! all but `visit` takes no lock, calls no allocator and leaves `errno` as it was.

use crate::word::atomic;

mod areas;
mod choice;
mod claim;
mod hold;
mod os;
mod protocol;
mod setting;
mod site;
mod startup;
mod thread;
mod visit;

pub(crate) mod kernel;

cfg_select! {
    has_rseq => { mod rseq; }
    _ => {
        mod no_rseq;
        use no_rseq as rseq;
    }
}

pub(crate) use hold::{Hold, Mask, current_area, set_flag, this_cpu};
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
