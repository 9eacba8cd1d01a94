//! Memory, the environment and stderr on Unix.

use core::alloc::Layout;
use core::ffi::CStr;
use core::ptr::{self, NonNull};

use super::keeping_errno;

/// No system has smaller pages.
const PAGE: usize = 4096;

/// Zeroed memory, straight from the system.
#[inline]
pub(crate) fn allocate(layout: Layout) -> Option<NonNull<u8>> {
    map(layout, libc::PROT_READ | libc::PROT_WRITE)
}

/// As [`allocate`], but it can only be read.
#[cfg(has_rseq)]
pub(crate) fn reserve(layout: Layout) -> Option<NonNull<u8>> {
    map(layout, libc::PROT_READ)
}

/// The most address space that the process may have, if the system says.
#[cfg(has_rseq)]
pub(crate) fn address_space_limit() -> Option<usize> {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the limit is writable.
    let outcome = keeping_errno(|| unsafe { libc::getrlimit(libc::RLIMIT_AS, &raw mut limit) });
    (outcome == 0).then_some(limit.rlim_cur as usize)
}

/// Makes each page writable that has any of these bytes. Tells whether it did.
///
/// # Safety
///
/// The bytes are from [`reserve`].
#[cfg(has_rseq)]
pub(crate) unsafe fn make_writable(bytes: *mut u8, len: usize) -> bool {
    let before = bytes.addr() % discardable_page().unwrap_or(PAGE);
    let (start, access) = (bytes.wrapping_sub(before), libc::PROT_READ | libc::PROT_WRITE);
    // SAFETY: a mapping is whole pages, and this changes no contents.
    keeping_errno(|| unsafe { libc::mprotect(start.cast(), before + len, access) }) == 0
}

#[inline]
fn map(layout: Layout, access: libc::c_int) -> Option<NonNull<u8>> {
    let size = layout.size().checked_add(layout.align().saturating_sub(PAGE))?;
    let kind = libc::MAP_PRIVATE | libc::MAP_ANON;
    // SAFETY: a new anonymous mapping disturbs nothing.
    let mapping =
        keeping_errno(|| unsafe { libc::mmap(ptr::null_mut(), size, access, kind, -1, 0) });
    if mapping == libc::MAP_FAILED {
        return None;
    }
    // One huge page would make many idle areas resident. Small mappings are dense anyway.
    #[cfg(any(target_os = "linux", target_os = "android"))]
    if size >= 256 << 10 {
        // SAFETY: the advice changes no contents, and may fail.
        keeping_errno(|| unsafe { libc::madvise(mapping, size, libc::MADV_NOHUGEPAGE) });
    }
    NonNull::new(mapping.map_addr(|address| address.next_multiple_of(layout.align())).cast())
}

/// The untouched pages that padded a large alignment stay mapped.
///
/// # Safety
///
/// `memory` came from this module with `layout`, and is not used again.
#[inline]
pub(crate) unsafe fn free(memory: *mut u8, layout: Layout) {
    // SAFETY: the range starts on a page boundary, and lies within the mapping.
    keeping_errno(|| unsafe { libc::munmap(memory.cast(), layout.size()) });
}

/// The unit in which [`discard`] works.
#[inline]
pub(crate) fn discardable_page() -> Option<usize> {
    // SAFETY: the call has no terms, and only reads a variable.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) }.try_into().ok()
}

/// Gives whole pages back to the system, so that they read as zeros. Tells whether it did.
///
/// # Safety
///
/// The pages are from this module, are writable, and nothing uses them meanwhile.
#[inline]
pub(crate) unsafe fn discard(pages: *mut u8, len: usize) -> bool {
    // SAFETY: the pages are private, anonymous and unused. Only Linux zeroes them on advice.
    keeping_errno(|| unsafe {
        if cfg!(any(target_os = "linux", target_os = "android")) {
            return libc::madvise(pages.cast(), len, libc::MADV_DONTNEED) == 0;
        }
        let kind = libc::MAP_PRIVATE | libc::MAP_ANON | libc::MAP_FIXED;
        libc::mmap(pages.cast(), len, libc::PROT_READ | libc::PROT_WRITE, kind, -1, 0)
            == pages.cast()
    })
}

/// Calls `f` with an environment variable's value, which is empty if it is not set.
pub(crate) fn with_variable<R>(name: &CStr, f: impl FnOnce(&[u8]) -> R) -> R {
    // SAFETY: the result is null or a C string. Whoever changes the environment must, by the
    // terms of `set_var`, keep other threads from reading it.
    f(unsafe {
        let value = libc::getenv(name.as_ptr());
        if value.is_null() { &[] } else { CStr::from_ptr(value).to_bytes() }
    })
}

pub(super) fn write_stderr(bytes: &[u8]) {
    // SAFETY: the buffer is readable.
    keeping_errno(|| unsafe {
        libc::write(libc::STDERR_FILENO, bytes.as_ptr().cast(), bytes.len())
    });
}
