//! Finds the thread's rseq block. The kernel allows one for each thread, so libraries share it.

use crate::word::atomic::AtomicIsize;
use crate::word::atomic::Ordering::Relaxed;
use core::ptr;

use crate::arch::rseq::{libc_symbols, load_settled, thread_pointer};
use crate::arch::rseq_abi::Block;
use crate::backend::hosted::thread::Thread;

/// The distance from the thread pointer to the shared block, or 0 if each thread uses its own.
/// It changes at most once, from 0.
static SHARED: AtomicIsize = AtomicIsize::new(0);

/// The addresses of `__rseq_offset` and `__rseq_size`.
type LibcSymbols = (*const isize, *const u32);

/// The block that glibc 2.35 and later registers, unless it has rseq switched off.
///
/// # Safety
///
/// Each symbol is libc's, or null.
unsafe fn of_libc((offset, size): LibcSymbols) -> Option<*const Block> {
    // SAFETY: they are constants. The size counts the fields in use. Where it is 0, the offset may
    // mean nothing.
    let (&offset, _) = unsafe { offset.as_ref().zip(size.as_ref().filter(|&&size| size > 0)) }?;
    Some(thread_pointer().wrapping_offset(offset).cast_const().cast())
}

/// Uses libc's block from now on, and tells whether there is one.
pub(super) fn look_for_libc() -> bool {
    // SAFETY: the linker has resolved the symbols, or left them null.
    unsafe { share_if_libc_has_one(libc_symbols()) }
}

/// # Safety
///
/// Each symbol is libc's, or null.
pub(super) unsafe fn share_if_libc_has_one(symbols: LibcSymbols) -> bool {
    // SAFETY: libc keeps a block at that offset in each thread.
    unsafe { of_libc(symbols).map(|block| share(block)).is_some() }
}

/// The distance from the thread pointer to libc's block, or 0. Unlike [`SHARED`] it is set on the
/// portable backend too, and is only read through.
static LIBC: AtomicIsize = AtomicIsize::new(0);

/// Makes [`cheap_cpu`] work, where it can.
pub(in crate::backend::hosted) fn prepare_cheap_cpu() {
    // SAFETY: the linker has resolved the symbols, or left them null.
    if let Some(block) = unsafe { of_libc(libc_symbols()) } {
        LIBC.store(offset_of(block), Relaxed);
    }
}

/// What glibc's `sched_getcpu` reads, without the call.
#[inline(always)]
pub(in crate::backend::hosted) fn cheap_cpu() -> Option<usize> {
    let offset = Some(LIBC.load(Relaxed)).filter(|&offset| offset != 0)?;
    // SAFETY: libc keeps a block at that offset in each thread.
    unsafe { &*thread_pointer().wrapping_offset(offset).cast::<Block>() }.cpu()
}

fn offset_of(block: *const Block) -> isize {
    block.addr().wrapping_sub(thread_pointer().addr()).cast_signed()
}

/// # Safety
///
/// Each thread has a block, for its whole life, at the offset that `block` has in this one.
pub(super) unsafe fn share(block: *const Block) {
    let _ = SHARED.compare_exchange(0, offset_of(block), Relaxed, Relaxed);
}

#[inline]
pub(super) fn of(thread: &Thread) -> &Block {
    at(thread, SHARED.load(Relaxed))
}

/// As [`of`], but the compiler may work it out once for a whole loop.
///
/// The constructor settles the offset before `main`. Code that runs earlier may be left with the
/// thread's own block, which is safe: if that is not the registered one, each sequence misses.
#[inline(always)]
pub(super) fn settled(thread: &Thread) -> &Block {
    at(thread, load_settled(&SHARED))
}

#[inline(always)]
fn at(thread: &Thread, offset: isize) -> &Block {
    let shared = thread_pointer().wrapping_offset(offset).cast_const().cast();
    let own = ptr::from_ref(&thread.own_block);
    // SAFETY: by the terms of `share`, an offset other than 0 leads to a block of this thread.
    unsafe { &*core::hint::select_unpredictable(offset == 0, own, shared) }
}
