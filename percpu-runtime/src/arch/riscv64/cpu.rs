//! Bare metal: the base is in `tp`, or `gp`. `generic/cpu.rs` has the contract.

use core::arch::asm;

pub(crate) use base as base_register;

#[cfg(base_in_gp)]
pub(crate) use super::global_pointer::check_base;
pub(crate) use crate::arch::generic::defaults::PINS_CHEAPLY;
#[cfg(not(base_in_gp))]
pub(crate) use crate::arch::generic::defaults::check_base;
use crate::arch::generic::local;
use crate::word::op::{Operands, Operation, Route};
use crate::word::types::{Atomic, Scalar};

#[cfg(base_in_gp)]
macro_rules! register {
    () => {
        "gp"
    };
}
#[cfg(not(base_in_gp))]
macro_rules! register {
    () => {
        "tp"
    };
}

/// `mstatus` and its `MIE` bit, or `sstatus` and its `SIE` bit.
const STATUS: usize = if cfg!(machine_mode) { 0x300 } else { 0x100 };
const ENABLE: usize = if cfg!(machine_mode) { 1 << 3 } else { 1 << 1 };

#[inline(always)]
pub(crate) fn base() -> *mut u8 {
    let base;
    // SAFETY: reading the register changes nothing. `readonly` keeps the read behind the barrier
    // that takes a guard.
    unsafe {
        asm!(concat!("mv {}, ", register!()), out(reg) base, options(nostack, readonly, pure))
    };
    base
}

/// # Safety
///
/// See the contract.
pub(crate) unsafe fn set_base(base: *mut u8) {
    // SAFETY: the register is the library's, and the compiler never allocates it.
    unsafe { asm!(concat!("mv ", register!(), ", {}"), in(reg) base, options(nostack)) };
}

#[inline(always)]
pub(crate) fn mask_interrupts() -> bool {
    mask() & ENABLE != 0
}

/// Gives the status as it was.
#[inline(always)]
fn mask() -> usize {
    let status;
    // SAFETY: masking interrupts breaks no invariant.
    unsafe {
        asm!("csrrci {}, {}, {}", out(reg) status, const STATUS, const ENABLE, options(nostack))
    };
    status
}

/// # Safety
///
/// See the contract.
#[inline(always)]
pub(crate) unsafe fn unmask_interrupts() {
    // SAFETY: the caller allows interrupts.
    unsafe { asm!("csrsi {}, {}", const STATUS, const ENABLE, options(nostack)) };
}

#[inline(always)]
pub(crate) fn pinned<R>(f: impl FnOnce() -> R) -> R {
    let status = mask();
    let result = f();
    // SAFETY: it sets only bits that were set on entry. A plain write could mark floating-point
    // registers as clean that `f` has changed.
    unsafe { asm!("csrs {}, {}", const STATUS, in(reg) status, options(nostack)) };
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
        asm!(concat!("add {}, {}, ", register!()), lateout(reg) word, in(reg) address, options(nostack));
        local::apply::<O, W>(&*word, operands)
    }))
}
