//! Where a thread's rseq block is. The kernel allows one for each thread, so libraries share it.
//!
//! A block is named by its offset from the thread pointer, and 0 names none.

use core::ptr;

use crate::arch::rseq::thread_pointer;
use crate::arch::rseq_abi::Block;
use crate::word::atomic::AtomicIsize;
use crate::word::atomic::Ordering::Relaxed;

/// The block that glibc registers for each thread. It has a CPU number only if the kernel agreed.
pub(super) static OF_LIBC: AtomicIsize = AtomicIsize::new(0);

/// A block that another library offers. Nothing that it holds proves that it is registered.
pub(super) static OF_OTHER_LIBRARY: AtomicIsize = AtomicIsize::new(0);

#[inline(always)]
pub(super) fn offset_of<T>(thread_local: &T) -> isize {
    let address = ptr::from_ref(thread_local).expose_provenance();
    address.wrapping_sub(thread_pointer().addr()).cast_signed()
}

#[inline(always)]
pub(super) fn at(offset: isize) -> *const Block {
    ptr::with_exposed_provenance(thread_pointer().addr().wrapping_add_signed(offset))
}

/// # Safety
///
/// `offset` is 0, or that of one of this thread's blocks.
#[inline(always)]
pub(super) unsafe fn cpu_at(offset: isize) -> Option<usize> {
    // SAFETY: the caller says so.
    (offset != 0).then(|| unsafe { &*at(offset) })?.cpu()
}

/// What glibc's `sched_getcpu` reads, without the call.
#[inline(always)]
pub(in crate::backend::hosted) fn cheap_cpu() -> Option<usize> {
    // SAFETY: libc keeps a block at that offset in each thread.
    unsafe { cpu_at(OF_LIBC.load(Relaxed)) }
}
