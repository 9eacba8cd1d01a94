//! Memory for areas. Those of the CPUs that are online at start-up share one mapping, the *slab*.
//! Unless they have annexes, reading all of them then touches few pages. Each later area has memory
//! of its own.
//!
//! If the slab has annexes, so has each area that a sequence can match. If not, no area has one.

use core::alloc::Layout;
use core::ptr::{self, NonNull};

use super::{annex, os};
use crate::layout::template;
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::word::atomic::{AtomicPtr, AtomicUsize};

/// Null until start-up has settled it. Then it is the slab, if there is one, plus flags.
static SLAB: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());
const IS_SETTLED: usize = 1;
const HAS_ANNEXES: usize = 2;

/// The number of copies in the slab. The first answer stands.
static CAPACITY: AtomicUsize = AtomicUsize::new(0);

/// How many later areas may have an annex, and how many have asked for one.
static LATER_ANNEXES: AtomicUsize = AtomicUsize::new(0);
static ASKED: AtomicUsize = AtomicUsize::new(0);

/// Gives the slab's copies of the template, or none if memory is short. If this call makes them,
/// `prepare` sees each before any other caller can.
pub(super) fn settle(
    count: usize,
    prepare: impl FnMut(NonNull<u8>),
) -> impl Iterator<Item = NonNull<u8>> {
    let count = CAPACITY.compare_exchange(0, count, Relaxed, Relaxed).err().unwrap_or(count);
    if SLAB.load(Acquire).is_null() {
        make(count, prepare);
    }
    each_copy(SLAB.load(Acquire), count)
}

fn make(count: usize, prepare: impl FnMut(NonNull<u8>)) {
    let later = annex::budget().checked_sub(count);
    LATER_ANNEXES.fetch_max(later.unwrap_or(0), Relaxed);
    let with_annexes = later.and_then(|_| copies(count, annex::padded_size()));
    let flags = IS_SETTLED | with_annexes.map_or(0, |_| HAS_ANNEXES);
    let made = with_annexes.or_else(|| copies(count, 0));
    let memory = made.map_or(ptr::null_mut(), |(memory, _)| memory.as_ptr());
    let slab = memory.wrapping_add(flags);
    each_copy(slab, count).for_each(prepare);
    let first = SLAB.compare_exchange(ptr::null_mut(), slab, AcqRel, Acquire);
    if let (Err(_), Some((_, layout))) = (first, made) {
        // SAFETY: nobody else has seen this one.
        unsafe { os::memory::free(memory, layout) };
    }
}

/// `slab` is as in [`SLAB`].
fn each_copy(slab: *mut u8, count: usize) -> impl Iterator<Item = NonNull<u8>> {
    let stride = stride(if slab.addr() & HAS_ANNEXES == 0 { 0 } else { annex::padded_size() });
    let first = slab.map_addr(|slab| slab & !(IS_SETTLED | HAS_ANNEXES));
    (0..count).map_while(move |position| NonNull::new(first.wrapping_add(position * stride)))
}

/// It is valid once the caller has been through [`settle`].
pub(super) fn has_annexes() -> bool {
    SLAB.load(Acquire).addr() & HAS_ANNEXES != 0
}

/// A further copy of the template, which nobody else has. It is never freed.
///
/// One for sequences has an annex, if the process has those. Only that can fail.
pub(super) fn add(is_for_sequences: bool) -> Option<NonNull<u8>> {
    if is_for_sequences && has_annexes() {
        let position = ASKED.fetch_add(1, Relaxed);
        if position >= LATER_ANNEXES.load(Relaxed) {
            return None;
        }
        // Mappings of one size would each fill the top of an aligned gap, and share a set of the TLB.
        let copy = copies(1, annex::padded_size() + position % 256 * 4096);
        if copy.is_none() {
            // Asking again would slow each claim of a spare.
            ASKED.fetch_max(LATER_ANNEXES.load(Relaxed), Relaxed);
        }
        return copy.map(|(copy, _)| copy);
    }
    let Some((copy, _)) = copies(1, 0) else {
        let size = template::extent().layout().size();
        os::report(format_args!("memory allocation of {size} bytes for a per-CPU area failed"));
        std::process::abort();
    };
    Some(copy)
}

/// An odd multiple of the alignment, so that one variable's copies spread over the cache's sets.
fn stride(annex: usize) -> usize {
    let layout = template::extent().layout();
    (layout.size() + annex).next_multiple_of(layout.align()) | layout.align()
}

/// `count` copies of the template, each with an annex of that size.
fn copies(count: usize, annex: usize) -> Option<(NonNull<u8>, Layout)> {
    let (one, stride) = (template::extent().layout(), stride(annex));
    let size = stride.checked_mul(count.checked_sub(1)?)?.checked_add(one.size() + annex)?;
    let layout = Layout::from_size_align(size, one.align()).ok()?;
    let memory =
        if annex == 0 { os::memory::allocate(layout) } else { annex::allocate(layout, stride) }?;
    // SAFETY: the memory is new and zeroed, and the stride keeps each copy aligned and apart.
    unsafe { template::copy_to(memory, stride, count) };
    Some((memory, layout))
}
