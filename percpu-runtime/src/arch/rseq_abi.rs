//! The kernel's rseq structures, and the sequences that each processor's `rseq` module spells.
//!
//! The kernel aborts a sequence if the thread is preempted, moved or signalled before the commit.
//! A sequence that aborts or misses has changed nothing. It reports failure and does not retry.
//!
//! `apply(context, route, operands)` and `claim(context)`:
//!
//! ```text
//!         block.rseq_cs = &descriptor
//! start:  base = *thread                            a handler may change it, so it is read here
//!         if *(base + owner) != block.cpu_id: miss  acquire; cpu_id is zero-extended
//!  apply: place = follow the route, or miss         acquire
//!         commit the operation on place
//!  claim: commit *(base + owner) = thread
//! ```
//!
//! `apply` may also go ahead if the owner is `thread`, where its commit is atomic against a signal.
//!
//! A module also gives:
//!
//! - `SIGNATURE` and `thread_pointer()`.
//! - `libc_symbols()`: the addresses of `__rseq_offset` and `__rseq_size`, or null.
//! - `load_settled(word)`: a load that the compiler takes for a constant, and so may move or
//!   repeat. It is for a word whose every value, old or new, is right for the caller. This
//!   stretches `nomem` on purpose: the word is set once, before `main`, and the compiler's
//!   only freedom is which of two right values it uses.

use crate::word::atomic::{AtomicI32, AtomicU32, AtomicU64, Ordering};

/// The kernel's `struct rseq`, at its original size.
#[repr(C, align(32))]
pub(crate) struct Block {
    _cpu_id_start: AtomicU32,
    /// At offset 4. Negative unless the block is registered.
    cpu_id: AtomicI32,
    /// At offset 8. Only assembly and the kernel use it.
    _rseq_cs: AtomicU64,
    _rest: [AtomicU32; 4],
}

impl Block {
    /// A block that the kernel does not know. Each sequence run with it misses.
    pub(crate) const fn unregistered() -> Self {
        Self {
            _cpu_id_start: AtomicU32::new(0),
            cpu_id: AtomicI32::new(-1),
            _rseq_cs: AtomicU64::new(0),
            _rest: [const { AtomicU32::new(0) }; 4],
        }
    }

    /// The thread's CPU, if the block is registered.
    #[inline]
    pub(crate) fn cpu(&self) -> Option<usize> {
        self.cpu_id.load(Ordering::Relaxed).try_into().ok()
    }
}

/// What a sequence starts from.
#[derive(Clone, Copy)]
pub(crate) struct Context {
    /// This thread's registered block, or an unregistered one.
    pub(crate) block: *const Block,
    /// Holds the base of an area, or null, which leads to the template.
    pub(crate) thread: *const *mut u8,
    /// The template address of the word that equals a CPU's number only while that CPU's
    /// sequences have the area to themselves. In the template it never does.
    pub(crate) owner: usize,
}

/// Emits the `struct rseq_cs` at label 2, for a sequence from label 3 to label 4 that aborts to
/// label 5.
macro_rules! rseq_descriptor {
    () => {
        concat!(
            ".pushsection .data.rel.ro.percpu_rseq, \"aw\"\n",
            ".balign 32\n",
            "2: .long 0, 0\n",
            ".quad 3f, 4f - 3f, 5f\n",
            ".popsection",
        )
    };
}
