//! An owner's operations, as relaxed atomics. `x86_64/local.rs` stands in for this file there.
//!
//! The contract for every processor: an operation is atomic against handlers on the same CPU, and
//! other CPUs see the word whole. It need not be atomic against another writer, nor be ordered.

use super::cpu::pinned;
use crate::word::atomic::Ordering::{Relaxed, Release};
use crate::word::op::{Kind, Operands, Operation};
use crate::word::scalar::{Atomic, Scalar};

/// Applies `O` to `word`.
///
/// # Safety
///
/// No other CPU writes `word` meanwhile.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(word: &Atomic<W>, operands: Operands<W>) -> W {
    masked_if_linked::<W>(O::KIND, || apply_masked::<O, W>(word, operands))
}

/// Adds `value` to `word`, after all earlier reads and writes.
///
/// # Safety
///
/// No other CPU writes `word` meanwhile.
#[inline(always)]
pub(crate) unsafe fn add_release<W: Scalar>(word: &Atomic<W>, value: W) {
    masked_if_linked::<W>(Kind::Add, || W::fetch(word, Kind::Add, value, Release));
}

/// As [`apply`], for a caller that has masked interrupts.
#[inline(always)]
pub(super) fn apply_masked<O: Operation, W: Scalar>(word: &Atomic<W>, operands: Operands<W>) -> W {
    let Operands { value, expected } = operands;
    match O::KIND {
        Kind::Read => W::load(word, Relaxed),
        Kind::Write => {
            W::store(word, value, Relaxed);
            value
        }
        Kind::Sub | Kind::Dec => W::fetch(word, Kind::Add, value.negated(), Relaxed),
        Kind::Swap => W::swap(word, value),
        Kind::CompareSwap => W::compare_swap(word, expected, value),
        _ => W::fetch(word, O::KIND, value, Relaxed),
    }
}

/// In a RISC-V kernel, a trap need not drop the hart's reservation, and nor need the hart's own
/// stores. So an `sc` could succeed over what a handler wrote, and what needs one runs masked.
#[inline(always)]
fn masked_if_linked<W>(kind: Kind, operation: impl FnOnce() -> W) -> W {
    let is_linked = match kind {
        Kind::Read | Kind::Write => false,
        Kind::CompareSwap => true,
        _ => size_of::<W>() < 4,
    };
    if cfg!(riscv_kernel) && is_linked { pinned(operation) } else { operation() }
}
