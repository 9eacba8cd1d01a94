//! Copies the template into zeroed memory. Lines that hold only zeros are left alone, so that their
//! pages stay with the system until they are written.

use core::ffi::{c_int, c_void};
use core::ptr::{self, NonNull};

use super::line::CACHE_LINE;
use super::placement;

/// Makes `count` copies of the template, `stride` bytes apart. It reads the template once.
///
/// # Safety
///
/// Each copy's memory has the template's layout and holds zeros, and the caller may write it.
pub(crate) unsafe fn copy_template(memory: NonNull<u8>, stride: usize, count: usize) {
    for variable in placement::variables() {
        let (start, end) = (variable.offset(), variable.offset() + variable.size());
        for line in (start - start % CACHE_LINE..end).step_by(CACHE_LINE) {
            let offset = line.max(start);
            let len = end.min(line + CACHE_LINE) - offset;
            let piece = variable.original.wrapping_add(offset - start);
            // SAFETY: the piece is part of a static that nothing writes, and no longer than a line.
            if unsafe { is_zero(piece, len) } {
                continue;
            }
            for copy in (0..count).map(|position| position * stride + offset) {
                // SAFETY: as above, and the piece lies within the template, and so within each
                // copy. Its value came from a constant, and a constant may be duplicated.
                unsafe { ptr::copy_nonoverlapping(piece, memory.add(copy).as_ptr(), len) };
            }
        }
    }
}

/// Rust may not look at padding, which is uninitialised, though the program's image has some byte
/// there. So the C library looks, through a pointer that the compiler cannot see through.
///
/// # Safety
///
/// `len` bytes are readable at `bytes`, and are no more than a line.
unsafe fn is_zero(bytes: *const u8, len: usize) -> bool {
    unsafe extern "C" {
        fn memcmp(left: *const c_void, right: *const c_void, len: usize) -> c_int;
    }
    static COMPARE: unsafe extern "C" fn(*const c_void, *const c_void, usize) -> c_int = memcmp;
    static ZEROS: [u8; CACHE_LINE] = [0; CACHE_LINE];

    // SAFETY: both ranges are readable.
    unsafe { ptr::read_volatile(&COMPARE)(bytes.cast(), ZEROS.as_ptr().cast(), len) == 0 }
}
