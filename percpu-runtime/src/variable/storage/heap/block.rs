//! Allocates blocks as they are first needed.

use crate::word::atomic::{AtomicPtr, Ordering};
use core::ptr;

use super::error::BoxError;
use super::sizes::layout;
use crate::backend::heap;

/// What `entry` holds: the address of a block, less `origin`. The block is allocated if it is missing.
pub(super) fn ensure(
    entry: &AtomicPtr<u8>,
    block: usize,
    origin: usize,
) -> Result<*mut u8, BoxError> {
    let existing = entry.load(Ordering::Acquire);
    if !existing.is_null() {
        return Ok(existing);
    }
    let memory = heap::allocate(layout(block)).ok_or(BoxError::OutOfMemory)?.as_ptr();
    let new = memory.wrapping_sub(origin);
    match entry.compare_exchange(ptr::null_mut(), new, Ordering::AcqRel, Ordering::Acquire) {
        Ok(_) => Ok(new),
        Err(winner) => {
            // SAFETY: nobody else has seen the block.
            unsafe { heap::free(memory, layout(block)) };
            Ok(winner)
        }
    }
}
