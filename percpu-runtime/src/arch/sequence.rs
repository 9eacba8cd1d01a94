//! Linux's restartable sequences (rseq): the kernel's structures, and the sequences that each
//! processor's `rseq.rs` spells.
//!
//! A sequence is a few instructions whose last, the *commit*, makes it take effect. The kernel
//! aborts it if the thread is preempted, moved or signalled before the commit. A sequence *misses*
//! if it aborts, or if one of its checks fails. It has then changed nothing, and gives `None`.
//!
//! Each starts in the same way. It reaches the thread's storage through the thread pointer, inside
//! the assembly. So the compiler has no thread's address to keep while a coroutine changes threads.
//!
//! ```text
//!         block.rseq_cs = this sequence's `struct rseq_cs`
//! start:  base = *thread                            a handler may change it, so it is read here
//!         if *(base + owner) != block.cpu_id: miss  acquire; cpu_id is zero-extended
//!         copy = follow the route, or miss          acquire; not for `claim`
//! ```
//!
//! | Method | Then | Commit | Gives |
//! | --- | --- | --- | --- |
//! | `claim` | | `*(base + owner) = thread pointer` | `base` |
//! | `apply` | | The operation | What it found |
//! | `add_within` | Misses unless `total + amount - floor < span` | `total += amount` | |
//! | `move_floor` | | `floor = total - depth` | How far it moved |
//! | `push` | Misses if `used >= 8 * N`; stores the item | `used += 8` | |
//! | `pop` | Misses if `used == 0`; loads the item | `used -= 8` | The item |
//!
//! For the middle two, the copy is a counter's share: the three 64-bit words `total`, `floor` and
//! `span`. The arithmetic is unsigned and wraps. For the last two it is a stack: `used`, a count of
//! bytes, then the items.
//!
//! A processor also gives:
//!
//! - `Sequence::published(owner)`, from the offsets that are [`PUBLISHED`] bytes past `owner`, unless
//!   they are still zero. The compiler takes the load for a constant, and so may move or repeat it.
//!   That stretches `nomem` on purpose: the offsets are set once, and the old value only causes a miss.
//! - `SIGNATURE` and `thread_pointer()`. The compiler takes that for a constant too, so it is only for
//!   functions that are never inlined into a user's.
//! - `libc_symbols()`, with `crt-static`: the addresses of `__rseq_offset` and `__rseq_size`, or null.
//! - `tls_descriptor()` and `call_tls_descriptor()`, if it has TLS descriptors. `process/tls.rs`
//!   says what for.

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
    #[inline]
    pub(crate) const fn unregistered() -> Self {
        Self {
            _cpu_id_start: AtomicU32::new(0),
            cpu_id: AtomicI32::new(-1),
            _rseq_cs: AtomicU64::new(0),
            _rest: [const { AtomicU32::new(0) }; 4],
        }
    }

    /// The thread's CPU, or a number beyond any CPU's if the block is not registered.
    #[inline]
    pub(crate) fn cpu_or_any(&self) -> usize {
        self.cpu_id.load(Ordering::Relaxed).cast_unsigned() as usize
    }

    /// The thread's CPU, if the block is registered.
    #[inline]
    pub(crate) fn cpu(&self) -> Option<usize> {
        self.cpu_id.load(Ordering::Relaxed).try_into().ok()
    }
}

/// The means to run a sequence on this thread. The offsets are from the thread pointer.
#[derive(Clone, Copy)]
pub(crate) struct Sequence {
    /// The offset of this thread's registered block, or of one that has no CPU number.
    pub(crate) block: isize,
    /// The offset of a word that holds the base of an area, or null, which leads to the template.
    /// It may instead hold a constant, from which `owner` and the route lead into one area.
    pub(crate) thread: isize,
    /// The template's address of the word that equals a CPU's number only while that CPU's
    /// sequences have the area to themselves. In the template it never does.
    pub(crate) owner: usize,
}

/// How far past the template's owner word there are two more, with the offset of the block and then
/// that of the base. They are set in that order. One address then leads to all of a [`Sequence`].
pub(crate) const PUBLISHED: usize = 32;

/// Emits the `struct rseq_cs` at label 2, for a sequence from label 3 to label 4 that aborts to
/// label 5.
///
/// Tools find sequences by the section's name. BOLT leaves their functions as they are, where it
/// would otherwise move instructions out of the range that it gives.
macro_rules! rseq_cs {
    () => {
        concat!(
            ".pushsection __rseq_cs, \"aw\"\n",
            ".balign 32\n",
            "2: .long 0, 0\n",
            ".quad 3f, 4f - 3f, 5f\n",
            ".popsection",
        )
    };
}
