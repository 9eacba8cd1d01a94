//! The kernel's rseq structures, and the sequences that each processor's `rseq` module spells.
//!
//! The kernel aborts a sequence if the thread is preempted, moved or signalled before the commit.
//! A sequence that aborts or misses has changed nothing. It reports failure and does not retry.
//!
//! `apply(gate, route, operands)` and `claim_open(gate)`:
//!
//! ```text
//!         gate.block.rseq_cs = &descriptor
//! start:  base = gate.open[gate.block.cpu_id as u16]
//!         if *(base + gate.holds) != 0: miss         (acquire)
//!         place = follow the route, or miss          (acquire)
//!         commit the operation on place              claim_open: *(base + gate.holds) = 1
//! ```
//!
//! `claim(block, cpu, stop, holds)`:
//!
//! ```text
//!         block.rseq_cs = &descriptor
//! start:  if block.cpu_id != cpu: miss
//!         if *stop: miss                             (acquire)
//!         if *holds != 0: miss                       (acquire)
//!         commit *holds = 1
//! ```
//!
//! A module also gives `SIGNATURE`, `thread_pointer()` and `libc_symbols()`: the addresses of
//! `__rseq_offset` and `__rseq_size`, null where libc lacks them.

use core::sync::atomic::{AtomicI32, AtomicU32};

/// The start of the kernel's `struct rseq`: all that a sequence touches.
#[repr(C, align(8))]
pub(crate) struct Block {
    _cpu_id_start: AtomicU32,
    /// At offset 4. Negative unless the block is registered.
    pub(crate) cpu_id: AtomicI32,
    /// At offset 8. Only assembly and the kernel use it.
    _rseq_cs: [AtomicU32; 2],
}

impl Block {
    /// A block that the kernel does not know. Each sequence run with it misses.
    pub(crate) const fn unregistered() -> Self {
        Self {
            _cpu_id_start: AtomicU32::new(0),
            cpu_id: AtomicI32::new(-1),
            _rseq_cs: [const { AtomicU32::new(0) }; 2],
        }
    }
}

/// A whole `struct rseq` of the original size, for a thread that libc has not registered.
#[repr(C, align(32))]
pub(crate) struct FullBlock {
    pub(crate) block: Block,
    _rest: [AtomicU32; 4],
}

impl FullBlock {
    pub(crate) const fn unregistered() -> Self {
        Self { block: Block::unregistered(), _rest: [const { AtomicU32::new(0) }; 4] }
    }
}

/// What a fast sequence starts from.
#[cfg(has_rseq)]
#[derive(Clone, Copy)]
pub(crate) struct Gate {
    /// This thread's registered block, or an unregistered one.
    pub(crate) block: *const Block,
    /// 65,536 bases, one for each value of `cpu_id as u16`. Null leads to the template.
    pub(crate) open: *const core::sync::atomic::AtomicPtr<u8>,
    /// The template address of the word that is zero while an area is free. It is never zero in
    /// the template, so one test covers a closed CPU, an unregistered block and a held area.
    pub(crate) holds: usize,
}

/// Emits the `struct rseq_cs` at label 2, for a sequence from label 3 to label 4 that aborts to
/// label 5.
#[cfg(has_rseq)]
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
