//! What each thread keeps: the area that it used last.
//!
//! The thread holds a guard exactly when that area's owner is the thread's token. So a
//! sequence takes a guard with one store, and a signal handler never finds the state half changed.
//! The state needs no destructor, so it can be used from the destructors of others.

use core::ptr;

use super::protocol::Token;
use crate::memory::Area;
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::{AtomicBool, AtomicPtr, compiler_fence};

#[repr(C)]
pub(super) struct Thread {
    /// The base of the area, or null until the thread has had one. It is first, for the sequences.
    ///
    /// It is only ever an area that this thread found free. So its owner is never a dead thread
    /// that had the same token.
    base: AtomicPtr<u8>,
    pub(super) is_set_up: AtomicBool,
    /// The offset from the thread pointer of the block that its sequences use, or 0 if it runs none.
    #[cfg(has_rseq)]
    pub(super) block: crate::word::atomic::AtomicIsize,
    /// For registering with the kernel, where no block is shared. ELF honours its alignment.
    #[cfg(has_rseq)]
    pub(super) own_block: crate::arch::rseq_abi::Block,
}

std::thread_local! {
    static THREAD: Thread = const {
        Thread {
            base: AtomicPtr::new(ptr::null_mut()),
            is_set_up: AtomicBool::new(false),
            #[cfg(has_rseq)]
            block: crate::word::atomic::AtomicIsize::new(0),
            #[cfg(has_rseq)]
            own_block: crate::arch::rseq_abi::Block::unregistered(),
        }
    };
}

/// Calls `f` with this thread's state.
///
/// The caller must be `#[inline(never)]`, or inside such a function of ours. In a user's function,
/// the compiler would keep the address while a coroutine moves to another thread.
#[inline(always)]
pub(super) fn with<R>(f: impl FnOnce(&Thread) -> R) -> R {
    // The closure stays outside `with`, where it could keep the compiler from inlining.
    let thread = THREAD.with(ptr::from_ref);
    // SAFETY: the state lives as long as its thread, and the reference does not leave `f`.
    f(unsafe { &*thread })
}

/// A number, neither 0 nor 1, that no other running thread has. The caller holds a guard.
#[inline(never)]
pub(crate) fn task_id() -> usize {
    with(Thread::token).0
}

impl Thread {
    /// It is what a sequence stores to claim an area.
    #[cfg(has_rseq)]
    #[inline]
    pub(super) fn token(&self) -> Token {
        Token(crate::arch::rseq::thread_pointer().addr())
    }

    #[cfg(not(has_rseq))]
    #[inline]
    pub(super) fn token(&self) -> Token {
        Token(ptr::from_ref(self).addr())
    }

    /// The area that the thread used last.
    #[inline]
    pub(super) fn area(&self) -> Option<Area> {
        let base = self.base.load(Relaxed);
        // SAFETY: `point_at` stores only bases.
        (!base.is_null()).then(|| unsafe { Area::from_base(base) })
    }

    /// The area of the thread's guards, if it has any.
    #[inline]
    pub(super) fn held_area(&self) -> Option<Area> {
        self.area().filter(|area| area.claim().is_held_by(self.token()))
    }

    /// # Safety
    ///
    /// The thread is set up, and has found `area` free at some time.
    #[inline]
    pub(super) unsafe fn point_at(&self, area: Area) {
        self.base.store(area.base(), Relaxed);
        compiler_fence(SeqCst);
    }
}
