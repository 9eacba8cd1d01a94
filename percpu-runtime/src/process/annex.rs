//! An *annex* is address space that follows an area, for the blocks of boxes. It is at the same
//! distance from each base, so a sequence reaches a box's copy as it does a lazy static's.
//!
//! All of it can be read, as zeros. So a sequence may test a flag in a block that its area has not
//! used. A part takes memory, or counts against a limit on that, only once it is made writable.
//!
//! Either each area that sequences can match has an annex, or no box has a route into one.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::choice;
use super::os::memory;
use crate::layout::link::users;
use crate::layout::template;
use crate::word::atomic::AtomicU8;
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed};

pub(crate) const SIZE: usize = 32 << 20;

/// Annexes take no more than one part in this many of the address space that is left.
const SHARE: usize = 8;

static STATE: AtomicU8 = AtomicU8::new(UNDECIDED);
const UNDECIDED: u8 = 0;
const NONE: u8 = 1;
const IN_USE: u8 = 2;
/// As [`IN_USE`], and the system has refused one. Asking again would slow each claim of a spare.
const EXHAUSTED: u8 = 3;

/// Settles whether the process has annexes, given how many areas it starts with.
pub(super) fn decide(areas: usize) {
    // A leak checker would have to read through each.
    let is_wanted = choice::uses_rseq() && !cfg!(has_leak_checker) && users::any_makes_boxes();
    let state = if is_wanted && has_room(areas.max(1) * SIZE) { IN_USE } else { NONE };
    let _ = STATE.compare_exchange(UNDECIDED, state, AcqRel, Acquire);
}

fn has_room(bytes: usize) -> bool {
    memory::could_reserve(bytes.saturating_mul(SHARE))
}

/// It is valid once the caller has been through `decide`.
fn are_in_use() -> bool {
    STATE.load(Relaxed) >= IN_USE
}

/// The bytes to leave after an area for its annex, or 0 if the process has none.
pub(super) fn padded_size() -> usize {
    // An odd number of pages, and of page tables, lies between one area and the next. An even one
    // would crowd them into a few sets of the processor's caches of each, and halve a sum's speed.
    const PAGE: usize = 4096;
    const PAGE_TABLE: usize = 512 * PAGE;
    let area = template::extent().layout().size();
    let pitch = ((area + SIZE).next_multiple_of(PAGE_TABLE) | PAGE_TABLE) + PAGE;
    if are_in_use() { pitch - area } else { 0 }
}

/// How far each annex is from its area's base. It keeps an alignment of `CACHE_LINE`, and no more.
pub(crate) fn distance() -> Option<usize> {
    are_in_use().then(template::extent).map(|extent| extent.start + extent.layout().size())
}

/// Zeroed memory for areas that are `stride` bytes apart, each with its annex.
pub(super) fn allocate(layout: Layout, stride: usize) -> Option<NonNull<u8>> {
    if STATE.load(Relaxed) == EXHAUSTED {
        return None;
    }
    let area = template::extent().layout().size();
    let all = has_room(layout.size()).then(|| memory::reserve(layout)).flatten().filter(|all| {
        let mut starts = (0..layout.size()).step_by(stride);
        // SAFETY: each area lies in the reservation, which nobody else has seen.
        unsafe {
            let is_done = starts.all(|at| memory::make_writable(all.as_ptr().add(at), area));
            if !is_done {
                memory::free(all.as_ptr(), layout);
            }
            is_done
        }
    });
    if all.is_none() {
        STATE.store(EXHAUSTED, Relaxed);
    }
    all
}
