//! Linux's system calls that the C library does not wrap.

use core::ffi::c_long;

use super::errno::keeping_errno;

/// Makes a system call, and gives its result or its error number.
///
/// # Safety
///
/// The arguments meet the call's terms.
pub(in crate::backend::hosted) unsafe fn syscall(
    number: c_long,
    [a, b, c, d]: [usize; 4],
) -> Result<usize, i32> {
    keeping_errno(|| {
        // SAFETY: the caller says so.
        usize::try_from(unsafe { libc::syscall(number, a, b, c, d) }).map_err(|_| errno::errno().0)
    })
}
