//! What is settled as the code is loaded.
//!
//! First use may come in a signal handler or an allocator, where the dynamic loader must not be
//! called. Exactness does not depend on the constructor, so the library works before it has run.

use core::sync::atomic::{AtomicBool, Ordering};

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
    #[cfg(not(target_feature = "crt-static"))]
    ask_the_loader();
    // Otherwise sequences get the thread's own block, unregistered, and the kernel sees none.
    if !may_be_unloaded() && Setting::read() != Setting::Portable && !block::look_for_libc() {
        registration::prepare();
    }
}

#[cfg(not(target_feature = "crt-static"))]
fn ask_the_loader() {
    use core::ffi::c_void;
    use core::mem::MaybeUninit;

    fn object_at(address: *const c_void) -> Option<libc::Dl_info> {
        let mut info = MaybeUninit::uninit();
        // SAFETY: `dladdr` takes any address, and fills `info` when it succeeds.
        unsafe { (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
    }

    // SAFETY: `getauxval` has no terms.
    let program = object_at(unsafe { libc::getauxval(libc::AT_PHDR) } as *const c_void);
    match object_at(on_load as *const c_void).zip(program) {
        Some((this, program)) if this.dli_fbase != program.dli_fbase => {
            let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
            // SAFETY: the name is the loader's own, and `RTLD_NOLOAD` runs no new code.
            let handle = unsafe { libc::dlopen(this.dli_fname, flags) };
            MAY_BE_UNLOADED.store(handle.is_null(), Ordering::Relaxed);
        }
        // Where libc has no block, libraries share one under this name.
        // SAFETY: the name is a C string. As the program starts, all thread-local storage is at
        // fixed offsets, and stays for good.
        _ => unsafe {
            let shared = libc::dlsym(libc::RTLD_DEFAULT, c"__rseq_abi".as_ptr());
            if !shared.is_null() {
                block::share(shared.cast());
            }
        },
    }
    // SAFETY: clears any message that the calls above left for the program to find.
    unsafe { libc::dlerror() };
}
