//! Memory, signals, the environment and stderr on Unix.

use core::alloc::Layout;
use core::ffi::CStr;
use core::mem::MaybeUninit;
use core::ptr::{self, NonNull};

use super::errno::keeping_errno;

/// No system has smaller pages.
const PAGE: usize = 4096;

/// Zeroed memory, straight from the system.
pub(crate) fn allocate(layout: Layout) -> Option<NonNull<u8>> {
    let size = layout.size().checked_add(layout.align().saturating_sub(PAGE))?;
    let (access, kind) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANON);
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
/// `memory` came from [`allocate`] with `layout`, and is not used again.
pub(crate) unsafe fn free(memory: *mut u8, layout: Layout) {
    // SAFETY: the range starts on a page boundary, and lies within the mapping.
    keeping_errno(|| unsafe { libc::munmap(memory.cast(), layout.size()) });
}

/// Runs `f`, which must not panic, with signals blocked.
pub(crate) fn without_handlers<R>(f: impl FnOnce() -> R) -> R {
    let (mut all, mut before) = (MaybeUninit::zeroed(), MaybeUninit::zeroed());
    // SAFETY: both sets are writable, and `all` is filled before it is read.
    let is_blocked = unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_BLOCK, all.as_ptr(), before.as_mut_ptr()) == 0
    };
    let result = f();
    if is_blocked {
        // SAFETY: the call above filled `before`.
        unsafe { libc::pthread_sigmask(libc::SIG_SETMASK, before.as_ptr(), ptr::null_mut()) };
    }
    result
}

/// Calls `f` with an environment variable's value, which is empty if it is not set.
pub(in crate::backend::hosted) fn with_variable<R>(name: &CStr, f: impl FnOnce(&[u8]) -> R) -> R {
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
