//! The system's memory, as a leak checker must see it.
//!
//! The checker looks for pointers only in memory that it knows, and a base is no pointer to it.

use core::alloc::Layout;
use core::ptr::NonNull;

use super::system;

#[cfg(has_leak_checker)]
unsafe extern "C" {
    fn __lsan_register_root_region(start: *const u8, size: usize);
    fn __lsan_unregister_root_region(start: *const u8, size: usize);
}

/// Zeroed memory, whose pages cost nothing until they are written.
pub(crate) fn allocate(layout: Layout) -> Option<NonNull<u8>> {
    let memory = system::allocate(layout)?;
    // SAFETY: the range is mapped until `free` takes it back.
    #[cfg(has_leak_checker)]
    unsafe {
        __lsan_register_root_region(memory.as_ptr(), layout.size());
    }
    Some(memory)
}

/// # Safety
///
/// `memory` came from [`allocate`] with `layout`, and is not used again.
pub(crate) unsafe fn free(memory: *mut u8, layout: Layout) {
    // SAFETY: the caller says so.
    unsafe {
        #[cfg(has_leak_checker)]
        __lsan_unregister_root_region(memory, layout.size());
        system::free(memory, layout);
    }
}
