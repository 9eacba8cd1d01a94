//! Registers the thread's block with the kernel, unless somebody has.

use core::ptr;

use super::block;
use crate::arch::rseq::SIGNATURE;
use crate::arch::rseq_abi::Block;
use crate::backend::PortableCause;
use crate::backend::cause::Reason;
use crate::backend::hosted::os;
use crate::backend::hosted::thread::Thread;

/// On success the kernel keeps the thread's block up to date. Calling it again does no harm.
pub(in crate::backend::hosted) fn register(thread: &Thread) -> Result<(), PortableCause> {
    block::look_for_libc();
    let block = block::of(thread);
    if block.cpu().is_some() {
        return Ok(());
    }
    // SAFETY: the block is in this thread's storage, and `at_exit` sees to the thread's end.
    let outcome = unsafe { rseq(block, 0) };
    // A seccomp filter can give any answer, so the block has the last word.
    match (block.cpu(), outcome) {
        (Some(_), Ok(_)) => at_exit::unregister(ptr::from_ref(block)),
        // A signal handler got there first.
        (Some(_), Err(_)) => Ok(()),
        (None, Err(libc::EINVAL)) => Err(PortableCause { reason: Reason::RseqTaken, errno: 0 }),
        (None, outcome) => Err(refused(outcome.err().unwrap_or(0))),
    }
}

fn refused(errno: i32) -> PortableCause {
    PortableCause { reason: Reason::RseqRefused, errno: errno as u16 }
}

/// # Safety
///
/// To register, `block` lives until it is unregistered or the thread has ended.
unsafe fn rseq(block: *const Block, flags: usize) -> Result<usize, i32> {
    let arguments = [block.expose_provenance(), size_of::<Block>(), flags, SIGNATURE as usize];
    // SAFETY: the kernel writes only to the block.
    unsafe { os::syscall(libc::SYS_rseq, arguments) }
}

/// glibc frees a thread's storage only after the kernel has finished with the thread.
#[cfg(target_env = "gnu")]
mod at_exit {
    use super::{Block, PortableCause};

    pub(super) fn unregister(_: *const Block) -> Result<(), PortableCause> {
        Ok(())
    }
}

/// In musl a detached thread unmaps its own storage, and the kernel kills a process whose block
/// is unmapped. Afterwards the block reads as unregistered, so later uses claim atomically.
#[cfg(not(target_env = "gnu"))]
mod at_exit {
    use core::ffi::c_void;
    use core::sync::atomic::{AtomicU32, Ordering};

    use super::{Block, PortableCause, refused, rseq};

    const RSEQ_FLAG_UNREGISTER: usize = 1;
    const NO_KEY: libc::pthread_key_t = libc::pthread_key_t::MAX;

    extern "C" fn destructor(block: *mut c_void) {
        // SAFETY: unregistering has no terms.
        let _ = unsafe { rseq(block.cast(), RSEQ_FLAG_UNREGISTER) };
    }

    pub(super) fn unregister(block: *const Block) -> Result<(), PortableCause> {
        // SAFETY: the key is live. With no key, the call is not made.
        let errno = key().map(|key| unsafe { libc::pthread_setspecific(key, block.cast()) });
        match errno {
            Ok(0) => Ok(()),
            Ok(errno) | Err(errno) => {
                destructor(block.cast_mut().cast());
                Err(refused(errno))
            }
        }
    }

    fn key() -> Result<libc::pthread_key_t, i32> {
        static KEY: AtomicU32 = AtomicU32::new(NO_KEY);

        let mut key = KEY.load(Ordering::Acquire);
        if key != NO_KEY {
            return Ok(key);
        }
        // musl locks its table of keys, and a handler could come here again.
        super::os::without_handlers(|| {
            // SAFETY: the destructor takes any pointer.
            match unsafe { libc::pthread_key_create(&raw mut key, Some(destructor)) } {
                0 => {}
                errno => return Err(errno),
            }
            let first = KEY.compare_exchange(NO_KEY, key, Ordering::AcqRel, Ordering::Acquire);
            Ok(first.err().map_or(key, |first| {
                // SAFETY: nobody else has seen this key.
                unsafe { libc::pthread_key_delete(key) };
                first
            }))
        })
    }
}
