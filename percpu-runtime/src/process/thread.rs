//! What each thread keeps.
//!
//! A thread *points at* the area that it used last. It holds a guard exactly when that area's owner
//! is the thread's token. So a sequence takes a guard with one store, and a signal handler never
//! finds the state half changed. The state needs no destructor, so other destructors can use it.

use core::ptr;

use super::os;
use super::protocol::Token;
#[cfg(has_rseq)]
use super::tls;
use crate::layout::area::Area;
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::{AtomicIsize, AtomicPtr, AtomicU32, compiler_fence};
use crate::word::recursion::Recursion;

/// [`Thread::mode`] until the thread's first use.
pub(super) const UNPREPARED: isize = 0;
/// [`Thread::mode`] of a thread that runs no sequences, and claims by compare-and-swap.
pub(super) const PORTABLE: isize = 1;

#[repr(C)]
pub(super) struct Thread {
    /// The base of the area, or null until the thread has had one. It is first, for the sequences.
    /// A shared object may keep it in a thread key instead, as `tls.rs` explains.
    ///
    /// It is only ever an area that this thread found free. So its owner is never a dead thread
    /// that had the same token.
    base: AtomicPtr<u8>,
    /// [`UNPREPARED`], [`PORTABLE`], or the offset of its rseq block from the thread pointer.
    pub(super) mode: AtomicIsize,
    /// The CPU that the system last named, and how many more uses that answer serves.
    cpu: AtomicU32,
    cpu_uses_left: AtomicU32,
    /// Null, or glibc's rseq block if the thread is [`PORTABLE`]. It has the thread's CPU.
    #[cfg(has_rseq)]
    pub(super) libc_block: AtomicPtr<crate::arch::sequence::Block>,
    /// For registering with the kernel, where no block is shared. ELF honours its alignment.
    #[cfg(has_rseq)]
    pub(super) own_block: crate::arch::sequence::Block,
}

protect!(by_thread_local, recent_cpu, task_id);

/// The state as the compiler finds it. Where the loader can merge symbols, the thread-local's must
/// stay out of other crates.
#[cfg_attr(elf_process, inline(never))]
#[cfg_attr(not(elf_process), inline(always))]
pub(super) fn by_thread_local() -> *const Thread {
    /// On RISC-V a program's storage starts at the thread pointer, and the offset 0 stands for none.
    const GAP: usize = cfg!(all(has_rseq, target_arch = "riscv64")) as usize;
    #[repr(C)]
    struct AfterGap([u8; GAP], Thread);

    std::thread_local! {
        static THREAD: AfterGap = const {
            let thread = Thread {
                base: AtomicPtr::new(ptr::null_mut()),
                mode: AtomicIsize::new(UNPREPARED),
                cpu: AtomicU32::new(0),
                cpu_uses_left: AtomicU32::new(0),
                #[cfg(has_rseq)]
                libc_block: AtomicPtr::new(ptr::null_mut()),
                #[cfg(has_rseq)]
                own_block: crate::arch::sequence::Block::unregistered(),
            };
            AfterGap([0; GAP], thread)
        };
    }
    THREAD.with(|storage| &raw const storage.1)
}

/// Calls `f` with this thread's state.
///
/// The caller must be `#[inline(never)]`, or inside such a function of ours. In a user's function,
/// the compiler would keep the address while a coroutine moves to another thread.
#[inline(always)]
pub(super) fn with<R>(f: impl FnOnce(&Thread) -> R) -> R {
    #[cfg(has_rseq)]
    let thread = match tls::fixed_state() {
        Some(thread) => thread,
        None => {
            super::rarely();
            tls::described_state().unwrap_or_else(by_thread_local)
        }
    };
    #[cfg(not(has_rseq))]
    let thread = by_thread_local();
    // SAFETY: the state lives as long as its thread, and the reference does not leave `f`.
    f(unsafe { &*thread })
}

/// As [`with`], also giving the area that the thread points at, if each is a load or two away.
#[inline(always)]
pub(super) fn with_area_at_hand<R>(_f: impl FnOnce(&Thread, Area) -> Option<R>) -> Option<R> {
    #[cfg(has_rseq)]
    if let Some(thread) = tls::fixed_state::<Thread>() {
        // SAFETY: the state lives as long as its thread, and the reference does not leave `f`.
        let thread = unsafe { &*thread };
        // A state that is at a fixed offset has the base itself.
        return _f(thread, area_in(&thread.base)?);
    }
    None
}

#[inline(always)]
fn area_in(word: &AtomicPtr<u8>) -> Option<Area> {
    let base = word.load(Relaxed);
    // SAFETY: `point_at` stores only bases.
    (!base.is_null()).then(|| unsafe { Area::from_base(base) })
}

/// The CPU that the system named not long ago, for where asking it is a system call.
///
/// A thread that moves shares its old CPU's area for a while, which costs only speed.
pub(super) fn recent_cpu() -> u32 {
    const USES: u32 = 128;
    with(|thread| {
        let uses_left = thread.cpu_uses_left.load(Relaxed).checked_sub(1).unwrap_or_else(|| {
            thread.cpu.store(os::current_cpu(), Relaxed);
            USES - 1
        });
        thread.cpu_uses_left.store(uses_left, Relaxed);
        thread.cpu.load(Relaxed)
    })
}

/// A number, neither 0 nor 1, that no other running thread has.
#[inline(never)]
pub(crate) fn task_id() -> usize {
    with(Thread::token).0
}

/// Records a call by this thread, and gives its depth.
#[inline]
pub(crate) fn enter(calls: &Recursion) -> u32 {
    // Only the low bits are kept, and stacks may be aligned to more than those.
    let task = task_id();
    calls.enter(task ^ (task >> 20), |difference| difference == 0)
}

impl Thread {
    /// With sequences it is the thread pointer, which is what one stores to claim an area.
    #[inline]
    pub(super) fn token(&self) -> Token {
        #[cfg(has_rseq)]
        return Token(crate::arch::rseq::thread_pointer().addr());
        #[cfg(not(has_rseq))]
        return Token(ptr::from_ref(self).addr());
    }

    #[inline(always)]
    pub(super) fn is_portable(&self) -> bool {
        self.mode.load(Relaxed) == PORTABLE
    }

    /// The area that the thread points at.
    #[inline]
    pub(super) fn area(&self) -> Option<Area> {
        #[cfg(has_rseq)]
        if let Some(word) = tls::base_in_key() {
            super::rarely();
            // SAFETY: the word lives as long as the thread.
            return area_in(unsafe { &*word });
        }
        area_in(&self.base)
    }

    /// # Safety
    ///
    /// The thread is prepared, and has found `area` free at some time.
    #[inline]
    pub(super) unsafe fn point_at(&self, area: Area) {
        #[cfg(has_rseq)]
        tls::set_base_in_key(area.base());
        self.base.store(area.base(), Relaxed);
        compiler_fence(SeqCst);
    }

    /// Makes the next claim ask the system.
    #[inline]
    pub(super) fn forget_cpu(&self) {
        self.cpu_uses_left.store(0, Relaxed);
    }
}
