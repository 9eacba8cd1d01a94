//! The kernel's calls, in a process. They let a kernel's crates build and test on the host.

use core::ptr::NonNull;

use super::thread::{self, Thread};
use crate::backend::start_error::StartError;
use crate::memory::Area;

/// # Safety
///
/// There are no terms here.
pub(crate) unsafe fn add_areas(_: usize, _: &[u64], _: NonNull<[u8]>) -> Result<(), StartError> {
    Err(StartError::Hosted)
}

/// # Safety
///
/// There are no terms here.
pub(crate) unsafe fn start_cpu(_index: usize) -> Result<Area, StartError> {
    Err(StartError::Hosted)
}

/// # Safety
///
/// There are no terms here.
pub(crate) unsafe fn stop_cpu() -> Result<(), StartError> {
    Err(StartError::Hosted)
}

pub(crate) fn is_started() -> bool {
    true
}

pub(crate) fn hardware_id(area: Area) -> u64 {
    area.index() as u64
}

#[inline(never)]
pub(crate) fn may_preempt() -> bool {
    thread::with(Thread::held_area).is_none()
}

pub(crate) fn has_guard() -> bool {
    !may_preempt()
}

pub(crate) fn mask() {}

/// # Safety
///
/// There are no terms here.
pub(crate) unsafe fn unmask() {}

/// The system's scheduler needs no request.
#[cfg(not(kernel_preempt))]
pub(crate) fn request_reschedule() {}

#[cfg(not(kernel_preempt))]
pub(crate) fn take_reschedule_request() -> bool {
    false
}

/// Visits send no interrupts.
pub(crate) fn handle_ipi() {}
