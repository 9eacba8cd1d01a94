//! Memory, the environment and stderr on Windows.

use core::alloc::Layout;
use core::ffi::CStr;
use core::ptr::{self, NonNull};

use windows_sys::Win32::Storage::FileSystem::WriteFile;
use windows_sys::Win32::System::Console::{GetStdHandle, STD_ERROR_HANDLE};
use windows_sys::Win32::System::Environment::GetEnvironmentVariableA;
use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEM_DECOMMIT, MEM_RELEASE, MEM_RESERVE, PAGE_READWRITE, VirtualAlloc, VirtualFree,
};

use super::keeping_errno;

/// Zeroed memory, straight from the system.
pub(crate) fn allocate(layout: Layout) -> Option<NonNull<u8>> {
    // SAFETY: a new region disturbs nothing.
    let region = keeping_errno(|| unsafe {
        VirtualAlloc(ptr::null(), layout.size(), MEM_COMMIT | MEM_RESERVE, PAGE_READWRITE)
    });
    // Regions are aligned to 64 KiB, and COFF aligns no static beyond 8 KiB.
    NonNull::new(region.cast::<u8>()).filter(|region| region.addr().get() % layout.align() == 0)
}

/// # Safety
///
/// `memory` came from [`allocate`], and is not used again.
pub(crate) unsafe fn free(memory: *mut u8, _: Layout) {
    // SAFETY: `memory` is the start of a region.
    keeping_errno(|| unsafe { VirtualFree(memory.cast(), 0, MEM_RELEASE) });
}

/// The unit in which [`discard`] works.
#[inline]
pub(crate) fn discardable_page() -> Option<usize> {
    Some(4096)
}

/// Gives whole pages back to the system, so that they read as zeros. Tells whether it did.
///
/// # Safety
///
/// The pages are from [`allocate`], and nothing uses them meanwhile.
pub(crate) unsafe fn discard(pages: *mut u8, len: usize) -> bool {
    // SAFETY: the pages are unused, and are usable again before this returns.
    keeping_errno(|| unsafe {
        let is_discarded = VirtualFree(pages.cast(), len, MEM_DECOMMIT) != 0;
        if VirtualAlloc(pages.cast(), len, MEM_COMMIT, PAGE_READWRITE).is_null() {
            super::report(format_args!(
                "memory allocation of {len} bytes for per-CPU boxes failed"
            ));
            std::process::abort();
        }
        is_discarded
    })
}

/// Calls `f` with an environment variable's value, which is empty if it is not set.
pub(crate) fn with_variable<R>(name: &CStr, f: impl FnOnce(&[u8]) -> R) -> R {
    let mut value = [0; 256];
    // SAFETY: the name is a C string, and the buffer has the length given.
    let len = keeping_errno(|| unsafe {
        GetEnvironmentVariableA(name.as_ptr().cast(), value.as_mut_ptr(), value.len() as u32)
    });
    // A value that does not fit is not copied.
    f(value.get(..len as usize).unwrap_or(b"..."))
}

pub(super) fn write_stderr(bytes: &[u8]) {
    let mut written = 0;
    // SAFETY: the buffer is readable, and a missing handle only fails the call.
    keeping_errno(|| unsafe {
        let stderr = GetStdHandle(STD_ERROR_HANDLE);
        WriteFile(stderr, bytes.as_ptr(), bytes.len() as u32, &raw mut written, ptr::null_mut())
    });
}
