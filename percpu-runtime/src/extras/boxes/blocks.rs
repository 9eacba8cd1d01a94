//! The memory that boxes share. Each area has a series of *blocks*, where block `n` is
//! `16 KiB << n`, and a process has a second series. An area gets each as it first needs it.
//!
//! ```text
//! | unused | one flag byte for each granule below | values, in granules of 8 bytes           |
//! 0        1/64                                   1/8                                        1
//! ```
//!
//! A *near* block lies in each area's annex, where a call site's sequence can reach it. Any other is
//! wherever the system put it.

use core::alloc::Layout;
use core::ops::Range;

use crate::backend::{self, memory};
use crate::layout::CACHE_LINE;
use crate::layout::area::{Area, BLOCKS};
use crate::word::atomic::AtomicPtr;
use crate::word::atomic::Ordering::{AcqRel, Acquire};

pub(super) const GRANULE: usize = 8;
pub(super) const MAX_ALIGN: usize = 4096;
pub(super) const MAX_SIZE: usize = size(SERIES - 1) / 8 * 7;
const SERIES: usize = 14;

/// The near blocks, in a process with annexes. That has no use for smaller ones: a near block
/// shares a page at each end with its neighbour, which never goes back to the system.
const NEAR: Range<usize> = 4..11;

const fn size(block: usize) -> usize {
    (16 * 1024) << (block % SERIES)
}

/// The granules of a block that can hold values.
pub(super) fn value_granules(block: usize) -> Range<usize> {
    size(block) / GRANULE / 8..size(block) / GRANULE
}

/// Where a block would start in an annex.
#[cfg(has_rseq)]
fn offset_in_annex(block: usize) -> Option<usize> {
    const { assert!(size(NEAR.end) - size(NEAR.start) <= backend::annex::SIZE) };
    NEAR.contains(&block).then(|| size(block) - size(NEAR.start))
}

/// How far a near block is from each base.
pub(super) fn distance(_block: usize) -> Option<usize> {
    #[cfg(has_rseq)]
    return Some(offset_in_annex(_block)? + backend::annex_distance()?);
    #[cfg(not(has_rseq))]
    return None;
}

/// Whether a near block could not keep this alignment.
pub(super) fn is_over_aligned(align: usize) -> bool {
    align > CACHE_LINE
}

/// The blocks that may hold a value of `count` granules, which has this alignment.
pub(super) fn suitable(count: usize, align: usize) -> Range<usize> {
    let end = if (count * GRANULE).is_multiple_of(256) { SERIES } else { BLOCKS };
    match distance(NEAR.start) {
        None => 0..end,
        Some(_) if is_over_aligned(align) => SERIES..BLOCKS,
        Some(_) => NEAR.start..end,
    }
}

/// The copy of `block` in `area`, which gets one now if it has none.
pub(super) fn ensure_in(area: Area, block: usize) -> Option<*mut u8> {
    let entry = area.blocks().get(block)?;
    // Failing this, the copy may be anywhere. The annex's flags then stay zero, so call sites miss.
    #[cfg(has_rseq)]
    if let Some(copy) =
        offset_in_annex(block).and_then(|at| backend::open_annex(area, at, size(block)))
    {
        let installed = entry.compare_exchange(core::ptr::null_mut(), copy, AcqRel, Acquire);
        return Some(installed.err().unwrap_or(copy));
    }
    ensure(entry, block)
}

/// The copy of `block` that `entry` holds, which gets one from the system if it has none.
pub(super) fn ensure(entry: &AtomicPtr<u8>, block: usize) -> Option<*mut u8> {
    let existing = entry.load(Acquire);
    if !existing.is_null() {
        return Some(existing);
    }
    let layout = Layout::from_size_align(size(block), MAX_ALIGN).ok()?;
    let new = memory::allocate(layout)?.as_ptr();
    let installed = backend::exchanging(|| entry.compare_exchange(existing, new, AcqRel, Acquire));
    // SAFETY: nobody else has seen a block that lost the race.
    Some(installed.inspect_err(|_| unsafe { memory::free(new, layout) }).err().unwrap_or(new))
}
