//! What is settled as the code is loaded.
//!
//! First use may come in a signal handler or an allocator, where the dynamic loader must not be
//! called. Exactness does not depend on the constructor, so the library works before it has run.

use core::ffi::{c_int, c_void};
use core::{ptr, slice};

use super::{block, registration, symbols};
use crate::backend::hosted::setting::Setting;
use crate::backend::hosted::{claim, thread};
use crate::word::atomic::{AtomicBool, Ordering};

static IS_LOADED: AtomicBool = AtomicBool::new(false);
static MAY_BE_UNLOADED: AtomicBool = AtomicBool::new(false);

/// Whether the constructor has run.
pub(in crate::backend::hosted) fn is_loaded() -> bool {
    IS_LOADED.load(Ordering::Acquire)
}

/// Whether this is a shared object that could not be pinned.
///
/// A thread's block goes on pointing at the last descriptor that it used, and the kernel reads
/// that at the next preemption. Unmapping it would kill the process, and clearing the pointer
/// would add a store to each operation.
pub(super) fn may_be_unloaded() -> bool {
    MAY_BE_UNLOADED.load(Ordering::Relaxed)
}

// The first priority that is not the C library's, so that other constructors find this one done.
#[used]
#[unsafe(link_section = ".init_array.00101")]
static CONSTRUCTOR: extern "C" fn() = on_load;

extern "C" fn on_load() {
    let is_in_program = is_in_program();
    MAY_BE_UNLOADED.store(!is_in_program && !pin(), Ordering::Relaxed);

    let of_libc = symbols::of_libc();
    // As the program starts, all thread-local storage is at fixed offsets, and stays for good.
    let of_other = if of_libc == 0 && is_in_program { symbols::of_other_library() } else { 0 };
    block::OF_LIBC.store(of_libc, Ordering::Relaxed);
    block::OF_OTHER_LIBRARY.store(of_other, Ordering::Relaxed);

    if !may_be_unloaded() && Setting::read() != Setting::Portable {
        if of_libc == 0 {
            registration::prepare();
        }
        // Each thread has to ask the kernel about another library's block, so that is no default.
        if is_in_program && of_other == 0 {
            publish(of_libc);
        }
    }
    IS_LOADED.store(true, Ordering::Release);
}

/// Gives call sites their offsets. Only the program's own thread-local storage is sure to have the
/// same ones in each thread, and only where the C library does not emulate it.
fn publish(of_libc: isize) {
    let (block, thread) = thread::with(|thread| {
        let block = if of_libc == 0 { block::offset_of(&thread.own_block) } else { of_libc };
        (i32::try_from(block), i32::try_from(block::offset_of(thread)))
    });
    if let (Ok(block), Ok(thread), true) =
        (block, thread, cfg!(any(target_env = "gnu", target_env = "musl")))
    {
        // SAFETY: either block has a CPU number only while it is registered, and a `Thread` starts
        // with its base.
        unsafe { claim::publish(block, thread) };
    }
}

/// Whether this code is in the executable, and not in a shared object.
fn is_in_program() -> bool {
    /// Looks at the first object only. It gives 1 if that is the program and has this code, or 2.
    ///
    /// # Safety
    ///
    /// It is called by `dl_iterate_phdr`.
    unsafe extern "C" fn first(object: *mut libc::dl_phdr_info, _: usize, _: *mut c_void) -> c_int {
        // SAFETY: the loader passes the description of an object. `getauxval` has no terms.
        let (object, headers, programs) = unsafe {
            let headers = slice::from_raw_parts((*object).dlpi_phdr, (*object).dlpi_phnum.into());
            (&*object, headers, libc::getauxval(libc::AT_PHDR))
        };
        let here = ((&raw const IS_LOADED).addr() as u64).wrapping_sub(object.dlpi_addr);
        let has_this = headers.iter().any(|header| {
            header.p_type == libc::PT_LOAD && here.wrapping_sub(header.p_vaddr) < header.p_memsz
        });
        if has_this && object.dlpi_phdr.addr() as u64 == programs { 1 } else { 2 }
    }
    // SAFETY: the callback ignores its data.
    unsafe { libc::dl_iterate_phdr(Some(first), ptr::null_mut()) == 1 }
}

/// Keeps this shared object loaded for good, and tells whether it could.
#[cfg(not(target_feature = "crt-static"))]
fn pin() -> bool {
    let mut this = core::mem::MaybeUninit::uninit();
    let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
    // SAFETY: `dladdr` takes any address, and fills `this` when it succeeds. The name is the
    // loader's own, and `RTLD_NOLOAD` runs no new code.
    unsafe {
        libc::dladdr(on_load as *const c_void, this.as_mut_ptr()) != 0
            && !libc::dlopen(this.assume_init().dli_fname, flags).is_null()
    }
}

#[cfg(target_feature = "crt-static")]
fn pin() -> bool {
    false
}
