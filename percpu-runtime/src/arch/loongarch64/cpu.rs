//! Bare metal: the base is in `$r21`, which the ABI reserves. `generic/cpu.rs` has the contract.

use core::arch::asm;

pub(crate) use base as base_register;

pub(crate) use crate::arch::generic::defaults::{PINS_CHEAPLY, check_base};
use crate::arch::generic::local;
use crate::word::op::{Operands, Operation, Route};
use crate::word::types::{Atomic, Scalar};

const CRMD: usize = 0;
const CRMD_IE: usize = 1 << 2;

#[inline(always)]
pub(crate) fn base() -> *mut u8 {
    let base;
    // SAFETY: reading the register changes nothing. `readonly` keeps the read behind the barrier
    // that takes a guard.
    unsafe { asm!("move {}, $r21", out(reg) base, options(nostack, readonly, pure)) };
    base
}

/// # Safety
///
/// See the contract.
pub(crate) unsafe fn set_base(base: *mut u8) {
    // SAFETY: the register is the library's, and the compiler never allocates it.
    unsafe { asm!("move $r21, {}", in(reg) base, options(nostack)) };
}

/// Copies `bit` from `mode`, and gives the mode as it was. It also gives `bit` back, which saves
/// loading that for a second call.
///
/// # Safety
///
/// `bit` is the enable bit. If `mode` has it, the caller allows interrupts.
#[inline(always)]
unsafe fn exchange(mut mode: usize, mut bit: usize) -> (usize, usize) {
    // SAFETY: it changes no other bit. The mask's register is fixed, because the compiler might
    // choose `$ra`, whose number makes this the encoding of `csrwr`.
    unsafe {
        asm!("csrxchg {}, $t0, {}", inout(reg) mode, const CRMD, inout("$t0") bit, options(nostack));
    }
    (mode, bit)
}

#[inline(always)]
pub(crate) fn mask_interrupts() -> bool {
    // SAFETY: masking interrupts breaks no invariant.
    unsafe { exchange(0, CRMD_IE).0 & CRMD_IE != 0 }
}

/// # Safety
///
/// See the contract.
#[inline(always)]
pub(crate) unsafe fn unmask_interrupts() {
    // SAFETY: the caller allows interrupts.
    unsafe { exchange(CRMD_IE, CRMD_IE) };
}

#[inline(always)]
pub(crate) fn pinned<R>(f: impl FnOnce() -> R) -> R {
    // SAFETY: masking interrupts breaks no invariant.
    let (mode, bit) = unsafe { exchange(0, CRMD_IE) };
    let result = f();
    // SAFETY: the bit goes back to how it was on entry.
    unsafe { exchange(mode, bit) };
    result
}

/// Adding the register in place saves a copy of it.
///
/// # Safety
///
/// See the contract.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(
    route: Route,
    operands: Operands<W>,
) -> Option<W> {
    let Route::Template { address } = route else { return None };
    // SAFETY: the sum leads to this CPU's `Local`, and the task cannot leave the CPU.
    Some(pinned(|| unsafe {
        let word: *const Atomic<W>;
        asm!("add.d {}, {}, $r21", lateout(reg) word, in(reg) address, options(nostack));
        local::apply::<O, W>(&*word, operands)
    }))
}
