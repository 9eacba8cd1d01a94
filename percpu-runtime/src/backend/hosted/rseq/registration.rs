//! Finds or registers the thread's rseq block. The kernel allows one for each thread.

use core::ptr;
use core::sync::atomic::Ordering::Relaxed;

use super::loader;
use crate::arch::rseq::{SIGNATURE, libc_symbols, thread_pointer};
use crate::arch::rseq_abi::{Block, FullBlock};
use crate::backend::PortableCause;
use crate::backend::cause::Reason;
use crate::backend::hosted::os;
use crate::backend::hosted::thread::Thread;

/// Gives a block that is registered for this thread. Calling it again does no harm.
pub(in crate::backend::hosted) fn register(thread: &Thread) -> Result<*mut Block, PortableCause> {
    if let Some(block) = libc_block() {
        return Ok(block);
    }
    let block = loader::shared_block().unwrap_or(ptr::from_ref(&thread.own_block).cast_mut());
    // SAFETY: the block is in this thread's storage, and `at_exit` sees to the thread's end.
    let outcome = unsafe { rseq(block, 0) };
    // A seccomp filter can give any answer, so the block has the last word.
    // SAFETY: as above.
    if unsafe { is_registered(block.cast()) } && matches!(outcome, Ok(_) | Err(libc::EBUSY)) {
        if outcome.is_ok() {
            at_exit::unregister(block)?;
        }
        return Ok(block.cast());
    }
    Err(match outcome {
        Err(libc::EINVAL) => PortableCause { reason: Reason::RseqTaken, errno: 0 },
        _ => refused(outcome.err().unwrap_or(0)),
    })
}

fn refused(errno: i32) -> PortableCause {
    PortableCause { reason: Reason::RseqRefused, errno: errno as u16 }
}

/// The block that glibc 2.35 and later registers.
fn libc_block() -> Option<*mut Block> {
    let (offset, size) = libc_symbols();
    // SAFETY: each is null or a constant of libc. The size counts the fields in use, and is 0
    // when libc does not register.
    let (&offset, _) = unsafe { offset.as_ref().zip(size.as_ref().filter(|&&size| size > 0)) }?;
    let block = thread_pointer().wrapping_offset(offset).cast();
    // SAFETY: libc keeps a block at that offset in each thread.
    unsafe { is_registered(block) }.then_some(block)
}

/// # Safety
///
/// `block` is live.
unsafe fn is_registered(block: *const Block) -> bool {
    // SAFETY: the caller says so.
    unsafe { &*block }.cpu_id.load(Relaxed) >= 0
}

/// # Safety
///
/// To register, `block` lives until it is unregistered or the thread has ended.
unsafe fn rseq(block: *mut FullBlock, flags: usize) -> Result<usize, i32> {
    let arguments = [block.expose_provenance(), size_of::<FullBlock>(), flags, SIGNATURE as usize];
    // SAFETY: the kernel writes only to the block.
    unsafe { os::syscall(libc::SYS_rseq, arguments) }
}

/// glibc frees a thread's storage only after the kernel has finished with the thread.
#[cfg(target_env = "gnu")]
mod at_exit {
    use super::{FullBlock, PortableCause};

    pub(super) fn unregister(_: *mut FullBlock) -> Result<(), PortableCause> {
        Ok(())
    }
}

/// In musl a detached thread unmaps its own storage, and the kernel kills a process whose block
/// is unmapped. Afterwards the block reads as unregistered, so later uses claim atomically.
#[cfg(not(target_env = "gnu"))]
mod at_exit {
    use core::ffi::c_void;
    use core::sync::atomic::{AtomicU32, Ordering};

    use super::{FullBlock, PortableCause, refused, rseq};

    const RSEQ_FLAG_UNREGISTER: usize = 1;
    const NO_KEY: libc::pthread_key_t = libc::pthread_key_t::MAX;

    extern "C" fn destructor(block: *mut c_void) {
        // SAFETY: unregistering has no terms.
        let _ = unsafe { rseq(block.cast(), RSEQ_FLAG_UNREGISTER) };
    }

    pub(super) fn unregister(block: *mut FullBlock) -> Result<(), PortableCause> {
        // SAFETY: the key is live. With no key, the call is not made.
        let errno = key().map(|key| unsafe { libc::pthread_setspecific(key, block.cast()) });
        match errno {
            Ok(0) => Ok(()),
            Ok(errno) | Err(errno) => {
                destructor(block.cast());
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
