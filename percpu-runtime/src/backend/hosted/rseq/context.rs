//! Whether a process and a thread can run sequences, and what those start from.

use super::{block, fence, kernel_version, loader, registration};
use crate::arch;
use crate::arch::rseq_abi::Context;
use crate::backend::cause::{PortableCause, Reason};
use crate::backend::hosted::claim::owner_address;
use crate::backend::hosted::protocol::Claim;
use crate::backend::hosted::thread::Thread;
use crate::memory::Area;
use crate::word::atomic::Ordering::Relaxed;

/// Finds out whether this process can use the rseq backend.
pub(in crate::backend::hosted) fn probe(thread: &Thread) -> Result<(), PortableCause> {
    if loader::may_be_unloaded() {
        return Err(PortableCause { reason: Reason::Unloadable, errno: 0 });
    }
    if kernel_version::misses_aborts() {
        return Err(PortableCause { reason: Reason::FaultyKernel, errno: 0 });
    }
    let is_loaded = loader::is_loaded();
    match registration::register(thread) {
        // The block in the way is most likely libc's, which the constructor will find.
        Err(PortableCause { reason: Reason::RseqTaken, .. }) if !is_loaded => {}
        outcome => _ = outcome?,
    }
    fence::probe()
}

/// Lets the thread run sequences. One that is refused claims atomically.
pub(in crate::backend::hosted) fn enable(thread: &Thread) {
    if thread.block.load(Relaxed) == 0 {
        thread.block.store(registration::register(thread).unwrap_or(0), Relaxed);
    }
}

/// The context that is right for each thread, if there is one.
#[inline(always)]
pub(in crate::backend::hosted) fn published() -> Option<Context> {
    arch::rseq::published(owner_address())
}

/// The context that is right for this thread, if it runs sequences.
#[inline(always)]
pub(in crate::backend::hosted) fn context_of(thread: &Thread) -> Option<Context> {
    let block = thread.block.load(Relaxed);
    (block != 0).then(|| Context {
        block,
        thread: block::offset_of(thread),
        owner: owner_address(),
    })
}

/// The CPU that the thread is on, if it runs sequences.
#[inline]
pub(in crate::backend::hosted) fn cpu(thread: &Thread) -> Option<usize> {
    // SAFETY: `enable` stores only the offset of one of this thread's blocks.
    unsafe { block::cpu_at(thread.block.load(Relaxed)) }
}

/// Claims the area that the thread points at, if that is free and is this CPU's.
#[inline(always)]
pub(in crate::backend::hosted) fn claim(context: Context) -> Option<(Area, &'static Claim)> {
    // SAFETY: each context comes from this module. The sequence gives the thread's base, and the
    // owner word is the start of a claim.
    unsafe {
        let base = arch::rseq::claim(context)?;
        Some((Area::from_base(base), &*base.wrapping_add(context.owner).cast()))
    }
}
