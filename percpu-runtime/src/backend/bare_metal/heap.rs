//! Memory for run-time allocations, from the kernel's global allocator.

use core::alloc::Layout;
use core::ptr::NonNull;

/// Zeroed memory.
pub(crate) fn allocate(layout: Layout) -> Option<NonNull<u8>> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { alloc::alloc::alloc_zeroed(layout) })
}

/// # Safety
///
/// `memory` came from [`allocate`] with `layout`, and is not used again.
pub(crate) unsafe fn free(memory: *mut u8, layout: Layout) {
    // SAFETY: the caller says so.
    unsafe { alloc::alloc::dealloc(memory, layout) };
}

/// Runs `f`, which must not panic, with interrupts masked.
pub(crate) fn without_handlers<R>(f: impl FnOnce() -> R) -> R {
    crate::arch::cpu::pinned(f)
}
