//! Local operations as relaxed atomics.
//!
//! The contract for every processor: an operation is atomic against handlers on the same CPU, and
//! other CPUs see the word whole. It need not be atomic against another writer, nor be ordered.

use crate::word::atomic::Ordering::{Relaxed, Release};

use crate::word::op::{Kind, Operands, Operation};
use crate::word::types::{Atomic, AtomicScalar, Bits, Scalar};

/// Applies `O` to `place`.
///
/// # Safety
///
/// No other CPU writes `place` meanwhile.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(place: &Atomic<W>, operands: Operands<W>) -> W {
    let Operands { value, expected } = operands;
    match O::KIND {
        Kind::Read => place.load(Relaxed),
        Kind::Write => {
            place.store(value, Relaxed);
            value
        }
        Kind::Add | Kind::Inc | Kind::FetchAdd => place.fetch_add(value, Relaxed),
        Kind::Sub | Kind::Dec => place.fetch_add(value.negated(), Relaxed),
        Kind::And => place.fetch_and(value, Relaxed),
        Kind::Or => place.fetch_or(value, Relaxed),
        Kind::Xor => place.fetch_xor(value, Relaxed),
        Kind::Swap => place.swap(value, Relaxed),
        Kind::CompareSwap => place.compare_swap(expected, value),
    }
}

/// Adds `value` to `place`, after all earlier reads and writes.
///
/// # Safety
///
/// As for [`apply`].
#[inline(always)]
pub(crate) unsafe fn add_release<W: Scalar>(place: &Atomic<W>, value: W) {
    place.fetch_add(value, Release);
}
