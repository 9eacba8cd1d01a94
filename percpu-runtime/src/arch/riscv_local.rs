//! Local operations in any RISC-V kernel. `generic/local.rs` has the contract.
//!
//! A trap need not drop the hart's reservation, and nor need the hart's own stores. So an `sc` could
//! succeed over what a handler wrote, and what needs one runs with interrupts masked.

use super::cpu::pinned;
use super::generic::local as generic;
use crate::word::op::{Kind, Operands, Operation};
use crate::word::types::{Atomic, Scalar};

/// # Safety
///
/// See the contract.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(place: &Atomic<W>, operands: Operands<W>) -> W {
    // SAFETY: the terms are the same.
    let apply = || unsafe { generic::apply::<O, W>(place, operands) };
    match O::KIND {
        Kind::Read | Kind::Write => apply(),
        Kind::CompareSwap => pinned(apply),
        _ if size_of::<W>() < 4 => pinned(apply),
        _ => apply(),
    }
}

/// # Safety
///
/// See the contract.
#[inline(always)]
pub(crate) unsafe fn add_release<W: Scalar>(place: &Atomic<W>, value: W) {
    // SAFETY: the terms are the same.
    let add = || unsafe { generic::add_release(place, value) };
    if size_of::<W>() < 4 { pinned(add) } else { add() }
}
