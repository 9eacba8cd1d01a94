//! An *annex* is address space that follows an area, for the blocks of boxes. It is at the same
//! distance from each base, so a sequence reaches a box's copy as it does a lazy static's.
//!
//! All of it can be read, as zeros. So a sequence may test a flag in a block that its area has not
//! used. A part takes memory, or counts against a limit on that, only once it is made writable.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::choice;
use super::os::memory;
use crate::layout::link::users;
use crate::layout::template;

pub(crate) const SIZE: usize = 32 << 20;

/// Annexes may take about one part in this many of a limit on the address space.
const SHARE: usize = 8;
/// With no limit they may take about this, which is a quarter of what some processors give a process.
const MOST_BYTES: usize = 64 << 30;

/// How many annexes the process can afford, or 0 if it has no use for them.
pub(super) fn budget() -> usize {
    // A leak checker would have to read through each.
    if !choice::uses_rseq() || cfg!(has_leak_checker) || !users::any_makes_boxes() {
        return 0;
    }
    memory::address_space_limit().map_or(0, |limit| MOST_BYTES.min(limit / SHARE) / padded_size())
}

/// The bytes to leave after an area for its annex.
pub(super) fn padded_size() -> usize {
    // An odd number of pages, and of page tables, lies between one area and the next. An even one
    // would crowd them into a few sets of the processor's caches of each, and halve a sum's speed.
    const PAGE: usize = 4096;
    const PAGE_TABLE: usize = 512 * PAGE;
    let area = template::extent().layout().size();
    ((area + SIZE).next_multiple_of(PAGE_TABLE) | PAGE_TABLE) + PAGE - area
}

/// Zeroed memory for areas that are `stride` bytes apart, each with its annex.
pub(super) fn allocate(layout: Layout, stride: usize) -> Option<NonNull<u8>> {
    let (all, area) = (memory::reserve(layout)?, template::extent().layout().size());
    let mut starts = (0..layout.size()).step_by(stride);
    // SAFETY: each area lies in the reservation, which nobody else has seen.
    unsafe {
        if !starts.all(|start| memory::make_writable(all.as_ptr().add(start), area)) {
            memory::free(all.as_ptr(), layout);
            return None;
        }
    }
    Some(all)
}
