//! Allocates blocks as they are first needed.

use core::ptr;

use super::error::BoxError;
use super::sizes;
use crate::backend::{self, heap};
use crate::word::atomic::{AtomicPtr, Ordering};

/// What `entry` holds: the address of a block, less `origin`. If the block is missing, it is
/// allocated for the area with this `index`.
pub(super) fn ensure(
    entry: &AtomicPtr<u8>,
    block: usize,
    index: usize,
    origin: usize,
) -> Result<*mut u8, BoxError> {
    let existing = entry.load(Ordering::Acquire);
    if !existing.is_null() {
        return Ok(existing);
    }
    let stagger = sizes::stagger(block, index);
    let layout = sizes::layout(block, stagger);
    let memory = heap::allocate(layout).ok_or(BoxError::OutOfMemory)?.as_ptr();
    let new = memory.wrapping_add(stagger).wrapping_sub(origin);
    let install =
        || entry.compare_exchange(ptr::null_mut(), new, Ordering::AcqRel, Ordering::Acquire);
    match backend::exchanging(install) {
        Ok(_) => Ok(new),
        Err(winner) => {
            // SAFETY: nobody else has seen the block.
            unsafe { heap::free(memory, layout) };
            Ok(winner)
        }
    }
}
