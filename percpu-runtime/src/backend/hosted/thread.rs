//! What each thread keeps: chiefly its gate, one word that says where it stands.
//!
//! | The gate points to | The thread |
//! | --- | --- |
//! | [`NEWCOMER`] | has not been set up |
//! | its `home` block | holds no area |
//! | an area's decoy | holds that area |
//!
//! Fast sequences read their CPU number through the gate. Only a registered home block gives a
//! real one, so they need no other test. One store changes the state, so a signal handler never
//! finds it half changed. There is no destructor, so it works to the thread's last instruction.

use core::ptr;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicPtr, compiler_fence};

use crate::arch::rseq_abi::{Block, FullBlock};

/// Takes the one store that a thread's first sequence makes before it misses.
static NEWCOMER: Block = Block::unregistered();

pub(super) struct Thread {
    gate: AtomicPtr<Block>,
    /// The thread's rseq block, which may be unregistered.
    home: AtomicPtr<Block>,
    /// The base of the spare that it last claimed atomically, or null.
    pub(super) last_spare: AtomicPtr<u8>,
    /// Its home, unless another block is registered.
    pub(super) own_block: FullBlock,
}

std::thread_local! {
    static THREAD: Thread = const {
        Thread {
            gate: AtomicPtr::new((&raw const NEWCOMER).cast_mut()),
            home: AtomicPtr::new((&raw const NEWCOMER).cast_mut()),
            last_spare: AtomicPtr::new(ptr::null_mut()),
            own_block: FullBlock::unregistered(),
        }
    };
}

#[inline(always)]
pub(super) fn with<R>(f: impl FnOnce(&Thread) -> R) -> R {
    // The closure stays outside `with`, where it could keep the compiler from inlining.
    let thread = THREAD.with(ptr::from_ref);
    // SAFETY: the state lives as long as its thread, and the reference does not leave `f`.
    f(unsafe { &*thread })
}

/// A number, neither 0 nor 1, that no other running thread has.
pub(crate) fn task_id() -> usize {
    with(|thread| ptr::from_ref(thread).addr())
}

impl Thread {
    #[inline]
    pub(super) fn gate(&self) -> *mut Block {
        self.gate.load(Relaxed)
    }

    #[inline]
    pub(super) fn home(&self) -> *mut Block {
        self.home.load(Relaxed)
    }

    #[inline]
    pub(super) fn is_newcomer(&self) -> bool {
        ptr::eq(self.gate(), &NEWCOMER)
    }

    /// # Safety
    ///
    /// The thread is a newcomer. `home` lives as long as the thread, and is registered for this
    /// thread or for none.
    pub(super) unsafe fn settle(&self, home: *mut Block) {
        // A handler that comes between the stores still sees a newcomer, and does the same.
        self.home.store(home, Relaxed);
        self.leave();
    }

    /// # Safety
    ///
    /// `decoy` is that of an area which the thread holds until the gate next changes.
    #[inline]
    pub(super) unsafe fn enter(&self, decoy: *mut Block) {
        self.set_gate(decoy);
    }

    #[inline]
    pub(super) fn leave(&self) {
        self.set_gate(self.home());
    }

    #[inline]
    fn set_gate(&self, gate: *mut Block) {
        compiler_fence(SeqCst);
        self.gate.store(gate, Relaxed);
        compiler_fence(SeqCst);
    }
}
