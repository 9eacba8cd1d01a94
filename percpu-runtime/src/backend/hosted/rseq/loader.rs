//! What is settled as the code is loaded.
//!
//! First use may come in a signal handler or an allocator, where the dynamic loader must not be
//! called. Exactness does not depend on the constructor, so the library works before it has run.

use crate::word::atomic::{AtomicBool, Ordering};

use super::{block, registration};
use crate::backend::hosted::setting::Setting;

static MAY_BE_UNLOADED: AtomicBool = AtomicBool::new(false);

/// Whether this is a shared object that could not be pinned.
///
/// A thread's block goes on pointing at the last descriptor that it used, and the kernel reads
/// that at the next preemption. Unmapping it would kill the process, and clearing the pointer
/// would add a store to each operation.
pub(super) fn may_be_unloaded() -> bool {
    MAY_BE_UNLOADED.load(Ordering::Relaxed)
}

#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = on_load;

extern "C" fn on_load() {
    let is_in_program = dynamic::pin_if_shared_object();
    // Without a shared block, sequences get the thread's own, and the kernel sees none of them.
    if may_be_unloaded() || Setting::read() == Setting::Portable {
        return;
    }
    if !block::look_for_libc() && !dynamic::look_for_libc() {
        // As the program starts, all thread-local storage is at fixed offsets, and stays for good.
        if is_in_program {
            dynamic::look_for_other_library();
        }
        registration::prepare();
    }
}

/// A static executable has no loader to ask, and needs none.
#[cfg(target_feature = "crt-static")]
mod dynamic {
    pub(super) fn pin_if_shared_object() -> bool {
        true
    }

    pub(super) fn look_for_libc() -> bool {
        false
    }

    pub(super) fn look_for_other_library() {}
}

#[cfg(not(target_feature = "crt-static"))]
mod dynamic {
    use crate::word::atomic::Ordering;
    use core::ffi::{CStr, c_void};
    use core::mem::MaybeUninit;

    use super::{MAY_BE_UNLOADED, block, on_load};

    fn object_at(address: *const c_void) -> Option<libc::Dl_info> {
        let mut info = MaybeUninit::uninit();
        // SAFETY: `dladdr` takes any address, and fills `info` when it succeeds.
        unsafe { (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
    }

    fn symbol<T>(name: &CStr) -> *const T {
        // SAFETY: the name is a C string. `dlerror` clears the message that a miss would leave.
        unsafe {
            let address = libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
            libc::dlerror();
            address.cast()
        }
    }

    /// Tells whether this code is in the program itself.
    pub(super) fn pin_if_shared_object() -> bool {
        // SAFETY: `getauxval` has no terms.
        let program = object_at(unsafe { libc::getauxval(libc::AT_PHDR) } as *const c_void);
        let objects = object_at(on_load as *const c_void).zip(program);
        let Some((this, _)) = objects.filter(|(this, program)| this.dli_fbase != program.dli_fbase)
        else {
            return true;
        };
        let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
        // SAFETY: the name is the loader's own, and `RTLD_NOLOAD` runs no new code.
        let handle = unsafe { libc::dlopen(this.dli_fname, flags) };
        MAY_BE_UNLOADED.store(handle.is_null(), Ordering::Relaxed);
        false
    }

    /// A linker may settle weak references to null: if it has an older libc than the program will,
    /// or if nothing else needs the loader that defines these.
    pub(super) fn look_for_libc() -> bool {
        // SAFETY: these are libc's symbols, or null.
        unsafe { block::share_if_libc_has_one((symbol(c"__rseq_offset"), symbol(c"__rseq_size"))) }
    }

    /// Where libc has no block, libraries share one under this name.
    pub(super) fn look_for_other_library() {
        let shared = symbol::<crate::arch::rseq_abi::Block>(c"__rseq_abi");
        if !shared.is_null() {
            // SAFETY: the caller has found that each thread has it at the same offset, for life.
            unsafe { block::share(shared) };
        }
    }
}
