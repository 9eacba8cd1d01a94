//! An owner's operations. One instruction is atomic against its own CPU, so none has a lock prefix.
//! `arch/local.rs` has the contract.

use core::arch::asm;

use crate::word::op::{Add, Operands, Operation};
use crate::word::scalar::{Atomic, Scalar};

/// Applies `O` to `word`.
///
/// # Safety
///
/// No other CPU writes `word` meanwhile.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(word: &Atomic<W>, operands: Operands<W>) -> W {
    macro_rules! emit {
        ($_form:ident: $text:expr, $($operand:tt)*) => {
            // SAFETY: the instruction touches only `word`, at its own width. To other CPUs it is
            // a relaxed load and a relaxed store, and none of them writes in between.
            unsafe { asm!($text, word = in(reg) word, $($operand)* options(nostack)) }
        };
    }
    instruction!(O, W, operands, emit, "[{word}]", "jne 7b")
}

/// Adds `value` to `word`, after all earlier reads and writes.
///
/// # Safety
///
/// No other CPU writes `word` meanwhile.
#[inline(always)]
pub(crate) unsafe fn add_release<W: Scalar>(word: &Atomic<W>, value: W) {
    // SAFETY: no other CPU writes the word. Each x86 store is a release, and the compiler
    // moves no memory access across the `asm!`.
    unsafe { apply::<Add, W>(word, Operands::of(value)) };
}
