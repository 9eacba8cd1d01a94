//! Local operations through a pointer. `generic/local.rs` has the contract.

use core::arch::asm;

use crate::word::op::{Add, Operands, Operation};
use crate::word::types::{Atomic, Bits, Scalar};

/// Applies `O` to `place`.
///
/// # Safety
///
/// No other CPU writes `place` meanwhile.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(place: &Atomic<W>, operands: Operands<W>) -> W {
    macro_rules! emit {
        ($_form:ident: $text:expr, $($operand:tt)*) => {
            // SAFETY: the instruction touches only `place`, at its own width. To other CPUs it is
            // a relaxed load and a relaxed store, and none of them writes in between.
            unsafe { asm!($text, place = in(reg) place, $($operand)* options(nostack)) }
        };
    }
    instruction!(O, W, operands, emit, "[{place}]", "jne 7b")
}

/// Adds `value` to `place`, after all earlier reads and writes.
///
/// # Safety
///
/// As for [`apply`].
#[inline(always)]
pub(crate) unsafe fn add_release<W: Scalar>(place: &Atomic<W>, value: W) {
    // SAFETY: the caller's terms are the same. Each x86 store is a release, and the compiler
    // moves no memory access across the `asm!`.
    unsafe { apply::<Add, W>(place, Operands::of(value)) };
}
