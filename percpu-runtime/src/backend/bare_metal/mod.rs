//! The backend for kernels. Each CPU keeps its area's base in a register, and a guard turns
//! preemption off.

// From the bottom. Each uses only those before it.
mod state;

#[cfg(any(kernel_preempt, kernel_mask))]
mod recursion;

#[cfg_attr(kernel_mask, path = "kernel_masking.rs")]
mod masking;
#[cfg_attr(kernel_preempt, path = "kernel_preempt.rs")]
mod preempt;

mod hold;

#[cfg(has_heap)]
pub(crate) mod heap;
mod ipi;
mod job;

mod lifecycle;

pub(crate) use hold::{Hold, Mask, set_flag};
pub(crate) use ipi::{CpuSet, on_each_cpu};
pub(crate) use job::{run, this_cpu};
pub(crate) use state::{current_area, is_online};

use super::cause::PortableCause;
use super::kind::Backend;
#[cfg(any(has_heap, target_has_atomic = "64"))]
pub(crate) use crate::arch::cpu::pinned as exchanging;

pub(crate) mod kernel {
    pub(crate) use super::ipi::handle_ipi;
    pub(crate) use super::lifecycle::{add_areas, start_cpu, stop_cpu};
    pub(crate) use super::masking::{mask, unmask};
    pub(crate) use super::preempt::may_preempt;
    #[cfg(not(kernel_preempt))]
    pub(crate) use super::preempt::{request_reschedule, take_reschedule_request};
    pub(crate) use super::state::{hardware_id, has_guard, is_started};
}

/// The kernel makes the areas.
#[inline]
pub(crate) fn start() {}

pub(crate) fn kind() -> Backend {
    Backend::BareMetal
}

pub(crate) fn why_portable() -> Option<PortableCause> {
    None
}

/// A number, neither 0 nor 1, that no other CPU has. The caller holds a guard.
pub(crate) fn task_id() -> usize {
    Hold::new().area().index() + 2
}

/// A kernel does not fork.
pub(crate) fn process_id() -> u32 {
    1
}

pub(crate) fn pause(_attempts: usize) {
    core::hint::spin_loop();
}
