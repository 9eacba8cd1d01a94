//! Memory for areas. Those of the CPUs that are online at start-up share one slab, so that reading
//! all of them touches few pages. Each later area has memory of its own.

use core::alloc::Layout;
use core::ptr::{self, NonNull};

use super::{annex, os};
use crate::layout::template;
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::word::atomic::{AtomicPtr, AtomicUsize};

static SLAB: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());
/// The number of copies in the slab. The first answer stands.
static CAPACITY: AtomicUsize = AtomicUsize::new(0);
static TAKEN: AtomicUsize = AtomicUsize::new(0);

/// Makes the slab, unless another caller has. If memory is short there is none.
pub(super) fn reserve(count: usize) {
    let count = CAPACITY.compare_exchange(0, count, Relaxed, Relaxed).err().unwrap_or(count);
    annex::decide(count);
    if SLAB.load(Acquire).is_null() {
        let Some((slab, layout)) = copies(count, annex::padded_size()) else { return };
        if SLAB.compare_exchange(ptr::null_mut(), slab.as_ptr(), AcqRel, Acquire).is_err() {
            // SAFETY: nobody else has seen this one.
            unsafe { os::memory::free(slab.as_ptr(), layout) };
        }
    }
}

/// A copy of the template that nobody else has. It is never freed.
///
/// One for sequences has an annex, if the process has those. Only that can fail.
pub(super) fn take(is_for_sequences: bool) -> Option<NonNull<u8>> {
    let (slab, annex) = (NonNull::new(SLAB.load(Acquire)), annex::padded_size());
    let position = slab.map_or(0, |_| TAKEN.fetch_add(1, Relaxed));
    if let Some(slab) = slab.filter(|_| position < CAPACITY.load(Relaxed)) {
        // SAFETY: the slab has that many copies.
        return Some(unsafe { slab.add(position * stride(annex)) });
    }
    // Mappings of one size would each fill the top of an aligned gap, and share one set of the TLB.
    let annex = if is_for_sequences && annex != 0 { annex + position % 256 * 4096 } else { 0 };
    let copy = copies(1, annex).map(|(copy, _)| copy);
    if copy.is_none() && annex == 0 {
        let size = template::extent().layout().size();
        os::report(format_args!("memory allocation of {size} bytes for a per-CPU area failed"));
        std::process::abort();
    }
    copy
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
