//! Memory for areas, filled with the initial values.
//!
//! The areas of the CPUs that are online at start-up share one slab, so that reading all of them
//! touches few pages. Each later area has memory of its own.

use core::alloc::Layout;
use core::ptr::{self, NonNull};

use super::os;
use crate::memory::{Area, sparse, template};
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::word::atomic::{AtomicPtr, AtomicUsize};

static SLAB: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());
/// The number of copies in the slab. The first answer stands.
static CAPACITY: AtomicUsize = AtomicUsize::new(0);
static TAKEN: AtomicUsize = AtomicUsize::new(0);

/// Makes the slab, unless another caller has. If memory is short there is none.
pub(super) fn reserve(count: usize) {
    let count = CAPACITY.compare_exchange(0, count, Relaxed, Relaxed).err().unwrap_or(count);
    if SLAB.load(Acquire).is_null() {
        let Some((slab, layout)) = copies(count) else { return };
        if SLAB.compare_exchange(ptr::null_mut(), slab.as_ptr(), AcqRel, Acquire).is_err() {
            // SAFETY: nobody else has seen this one.
            unsafe { os::free(slab.as_ptr(), layout) };
        }
    }
}

/// An area that is not yet listed.
pub(super) fn new_area() -> Area {
    // SAFETY: the copy is this area's for ever.
    unsafe { Area::in_copy(take()) }
}

/// A copy of the template that nobody else has. It is never freed.
fn take() -> NonNull<u8> {
    if let Some(slab) = NonNull::new(SLAB.load(Acquire)) {
        let position = TAKEN.fetch_add(1, Relaxed);
        if position < CAPACITY.load(Relaxed) {
            // SAFETY: the slab has that many copies.
            return unsafe { slab.add(position * stride()) };
        }
    }
    let Some((copy, _)) = copies(1) else {
        let size = template::extent().layout().size();
        os::report(format_args!("memory allocation of {size} bytes for a per-CPU area failed"));
        std::process::abort();
    };
    copy
}

/// An odd multiple of the alignment, so that one variable's copies spread over the cache's sets.
fn stride() -> usize {
    let layout = template::extent().layout();
    layout.size() | layout.align()
}

fn copies(count: usize) -> Option<(NonNull<u8>, Layout)> {
    let one = template::extent().layout();
    let size = stride().checked_mul(count.checked_sub(1)?)?.checked_add(one.size())?;
    let layout = Layout::from_size_align(size, one.align()).ok()?;
    let memory = os::allocate(layout)?;
    // SAFETY: the memory is new and zeroed, and the stride keeps each copy aligned and apart.
    unsafe { sparse::copy_template(memory, stride(), count) };
    Some((memory, layout))
}
