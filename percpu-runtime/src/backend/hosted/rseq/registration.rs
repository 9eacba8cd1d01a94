//! Registers the thread's block with the kernel, unless somebody has.

use core::ffi::c_void;
use core::ptr;

use super::block;
use crate::arch::rseq::SIGNATURE;
use crate::arch::rseq_abi::Block;
use crate::backend::cause::{PortableCause, Reason};
use crate::backend::hosted::os;
use crate::backend::hosted::thread::Thread;
use crate::word::atomic::{AtomicU32, Ordering};

const RSEQ_FLAG_UNREGISTER: usize = 1;

/// Gives the offset of a block that the kernel keeps up to date. Calling it again does no harm.
pub(super) fn register(thread: &Thread) -> Result<isize, PortableCause> {
    let of_libc = block::OF_LIBC.load(Ordering::Relaxed);
    // SAFETY: libc keeps a block at that offset in each thread.
    if unsafe { block::cpu_at(of_libc) }.is_some() {
        return Ok(of_libc);
    }
    let own = block::offset_of(&thread.own_block);
    if thread.own_block.cpu().is_some() {
        return Ok(own);
    }
    let of_other = block::OF_OTHER_LIBRARY.load(Ordering::Relaxed);
    let offset = if of_other == 0 { own } else { of_other };
    let block = block::at(offset);
    // SAFETY: the block is in this thread's storage, and is unregistered as the thread ends.
    let (outcome, cpu) = unsafe { (rseq(block, 0), block::cpu_at(offset)) };
    // A seccomp filter can give any answer. Our own block has a CPU number only if the kernel wrote
    // one. Another's may just be zeroed.
    let is_kernels_word = cpu.is_some() && (offset == own || reaches_the_kernel());
    match outcome {
        Ok(_) if is_kernels_word => unregister_at_exit(block).map(|()| offset),
        // The other library, or a signal handler, got there first.
        Err(libc::EBUSY) if is_kernels_word => Ok(offset),
        Err(libc::EINVAL) => Err(PortableCause { reason: Reason::RseqTaken, errno: 0 }),
        outcome => Err(refused(outcome.err().unwrap_or(0))),
    }
}

/// Whether the call refuses a null block, as the kernel does and a filter with one answer does not.
fn reaches_the_kernel() -> bool {
    // SAFETY: unregistering has no terms.
    (unsafe { rseq(ptr::null(), RSEQ_FLAG_UNREGISTER) }) == Err(libc::EINVAL)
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

/// Unregisters a thread's block before the C library frees it, which a detached thread can do
/// while it still runs. The block then reads as unregistered, so later uses claim atomically.
extern "C" fn at_thread_exit(block: *mut c_void) {
    // SAFETY: unregistering has no terms.
    let _ = unsafe { rseq(block.cast(), RSEQ_FLAG_UNREGISTER) };
}

fn unregister_at_exit(block: *const Block) -> Result<(), PortableCause> {
    let block = block.cast_mut().cast();
    // SAFETY: the key is live.
    match exit_key().map(|key| unsafe { libc::pthread_setspecific(key, block) }) {
        Ok(0) => Ok(()),
        Ok(errno) | Err(errno) => {
            at_thread_exit(block);
            Err(refused(errno))
        }
    }
}

/// Makes the key ahead of its use. musl takes a lock for that, which a signal handler must not,
/// and glibc allocates for all but its first keys.
pub(super) fn prepare() {
    let _ = exit_key();
}

fn exit_key() -> Result<libc::pthread_key_t, i32> {
    const NO_KEY: libc::pthread_key_t = libc::pthread_key_t::MAX;
    static KEY: AtomicU32 = AtomicU32::new(NO_KEY);

    let mut key = KEY.load(Ordering::Acquire);
    if key != NO_KEY {
        return Ok(key);
    }
    // SAFETY: the destructor takes any pointer.
    match unsafe { libc::pthread_key_create(&raw mut key, Some(at_thread_exit)) } {
        0 => {}
        errno => return Err(errno),
    }
    let first = KEY.compare_exchange(NO_KEY, key, Ordering::AcqRel, Ordering::Acquire);
    Ok(first.err().map_or(key, |first| {
        // SAFETY: nobody else has seen this key.
        unsafe { libc::pthread_key_delete(key) };
        first
    }))
}
