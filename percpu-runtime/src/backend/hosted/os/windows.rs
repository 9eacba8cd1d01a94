//! Memory, the environment and stderr on Windows.

use core::alloc::Layout;
use core::ffi::CStr;
use core::ptr::{self, NonNull};

use windows_sys::Win32::Storage::FileSystem::WriteFile;
use windows_sys::Win32::System::Console::{GetStdHandle, STD_ERROR_HANDLE};
use windows_sys::Win32::System::Environment::GetEnvironmentVariableA;
use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEM_RELEASE, MEM_RESERVE, PAGE_READWRITE, VirtualAlloc, VirtualFree,
};

use super::errno::keeping_errno;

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

/// Windows runs no handler on top of a running thread.
pub(crate) fn without_handlers<R>(f: impl FnOnce() -> R) -> R {
    f()
}

/// Calls `f` with an environment variable's value, which is empty if it is not set.
pub(in crate::backend::hosted) fn with_variable<R>(name: &CStr, f: impl FnOnce(&[u8]) -> R) -> R {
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
