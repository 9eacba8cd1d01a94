//! Finds the blocks that others export. It calls the dynamic loader, so it is for the constructor.
//!
//! Each function gives an offset from the thread pointer, or 0.

/// # Safety
///
/// Each is null, or the address of `__rseq_offset` and of `__rseq_size`.
unsafe fn exported(offset: *const isize, size: *const u32) -> isize {
    // SAFETY: the caller says so. Where the size is 0, rseq is off and the offset may mean nothing.
    match unsafe { (offset.as_ref(), size.as_ref()) } {
        (Some(&offset), Some(1..)) => offset,
        _ => 0,
    }
}

pub(super) use linked::{of_libc, of_other_library};

/// A static executable has no loader to ask.
#[cfg(target_feature = "crt-static")]
mod linked {
    fn weak_symbols() -> isize {
        let (offset, size) = crate::arch::rseq::libc_symbols();
        // SAFETY: the linker has resolved the symbols, or left them null.
        unsafe { super::exported(offset, size) }
    }

    pub(in super::super) fn of_libc() -> isize {
        if cfg!(target_env = "gnu") { weak_symbols() } else { 0 }
    }

    pub(in super::super) fn of_other_library() -> isize {
        weak_symbols()
    }
}

/// Even a weak reference to glibc's symbols would make a program need glibc 2.35.
#[cfg(not(target_feature = "crt-static"))]
mod linked {
    use core::ffi::{CStr, c_void};

    use crate::arch::rseq::thread_pointer;

    fn symbol<T>(object: *mut c_void, name: &CStr) -> *const T {
        // SAFETY: the name is a C string. `dlerror` clears the message that a miss would leave.
        unsafe {
            let address = libc::dlsym(object, name.as_ptr());
            libc::dlerror();
            address.cast()
        }
    }

    fn exported_by(object: *mut c_void) -> isize {
        // SAFETY: these are the symbols, or null.
        unsafe { super::exported(symbol(object, c"__rseq_offset"), symbol(object, c"__rseq_size")) }
    }

    /// It asks glibc itself, as any library may define these names.
    pub(in super::super) fn of_libc() -> isize {
        if !cfg!(target_env = "gnu") {
            return 0;
        }
        // SAFETY: the name is a C string, and `RTLD_NOLOAD` runs no new code.
        let libc =
            unsafe { libc::dlopen(c"libc.so.6".as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD) };
        if libc.is_null() { 0 } else { exported_by(libc) }
    }

    /// Where libc has no block, libraries share one under its names, or as `__rseq_abi`.
    pub(in super::super) fn of_other_library() -> isize {
        match (exported_by(libc::RTLD_DEFAULT), symbol::<u8>(libc::RTLD_DEFAULT, c"__rseq_abi")) {
            (0, block) if !block.is_null() => {
                block.addr().wrapping_sub(thread_pointer().addr()).cast_signed()
            }
            (offset, _) => offset,
        }
    }
}
