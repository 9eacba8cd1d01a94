//! Two questions for the dynamic loader. They are asked as the code is loaded, because first use
//! may come in a signal handler or an allocator, where the loader must not be called. Nothing
//! else depends on the constructor, so the library works in constructors that run before it.

use core::sync::atomic::{AtomicBool, AtomicIsize, Ordering};

use crate::arch::rseq::thread_pointer;
use crate::arch::rseq_abi::FullBlock;

static MAY_BE_UNLOADED: AtomicBool = AtomicBool::new(false);

/// The distance from the thread pointer to `__rseq_abi`, or 0.
static SHARED_BLOCK: AtomicIsize = AtomicIsize::new(0);

/// Whether this is a shared object that could not be pinned.
///
/// A thread's block goes on pointing at the last descriptor that it used, and the kernel reads
/// that at the next preemption. Unmapping it would kill the process, and clearing the pointer
/// would add a store to each operation.
pub(super) fn may_be_unloaded() -> bool {
    MAY_BE_UNLOADED.load(Ordering::Relaxed)
}

/// This thread's `__rseq_abi`: the block that libraries share where libc has none.
pub(super) fn shared_block() -> Option<*mut FullBlock> {
    let offset = SHARED_BLOCK.load(Ordering::Relaxed);
    (offset != 0).then(|| thread_pointer().wrapping_offset(offset).cast())
}

#[cfg(not(target_feature = "crt-static"))]
#[used]
#[unsafe(link_section = ".init_array")]
static CONSTRUCTOR: extern "C" fn() = {
    use core::ffi::c_void;
    use core::mem::MaybeUninit;

    fn object_at(address: *const c_void) -> Option<libc::Dl_info> {
        let mut info = MaybeUninit::uninit();
        // SAFETY: `dladdr` takes any address, and fills `info` when it succeeds.
        unsafe { (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
    }

    extern "C" fn on_load() {
        // SAFETY: `getauxval` has no terms.
        let program = object_at(unsafe { libc::getauxval(libc::AT_PHDR) } as *const c_void);
        match object_at(on_load as *const c_void).zip(program) {
            Some((this, program)) if this.dli_fbase != program.dli_fbase => {
                let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
                // SAFETY: the name is the loader's own, and `RTLD_NOLOAD` runs no new code.
                let handle = unsafe { libc::dlopen(this.dli_fname, flags) };
                MAY_BE_UNLOADED.store(handle.is_null(), Ordering::Relaxed);
            }
            // As the program starts, all thread-local storage is at fixed offsets, and stays.
            _ => {
                // SAFETY: the name is a C string.
                let block = unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"__rseq_abi".as_ptr()) };
                if !block.is_null() {
                    let offset = block.addr().wrapping_sub(thread_pointer().addr());
                    SHARED_BLOCK.store(offset.cast_signed(), Ordering::Relaxed);
                }
            }
        }
        // SAFETY: clears any message that the calls above left for the program to find.
        unsafe { libc::dlerror() };
    }

    on_load
};
