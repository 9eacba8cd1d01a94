//! Bare metal: the base is in `TPIDR_EL1`, or `TPIDR_EL2`. `generic/cpu.rs` has the contract.

use core::arch::asm;

pub(crate) use base as base_register;

pub(crate) use crate::arch::generic::defaults::{apply, can_hold};

cfg_select! {
    el2 => { macro_rules! register { () => { "tpidr_el2" }; } }
    _ => { macro_rules! register { () => { "tpidr_el1" }; } }
}

const DAIF_IRQ: u64 = 1 << 7;

#[inline(always)]
pub(crate) fn base() -> *mut u8 {
    let base;
    // SAFETY: reading the register changes nothing. `readonly` keeps the read behind the barrier
    // that takes a guard.
    unsafe {
        asm!(
            concat!("mrs {}, ", register!()),
            out(reg) base,
            options(nostack, preserves_flags, readonly, pure),
        );
    }
    base
}

/// # Safety
///
/// See the contract.
pub(crate) unsafe fn set_base(base: *mut u8) {
    // SAFETY: the register is the library's.
    unsafe { asm!(concat!("msr ", register!(), ", {}"), in(reg) base, options(nostack)) };
}

#[inline(always)]
pub(crate) fn mask_interrupts() -> bool {
    let daif: u64;
    // SAFETY: masking interrupts breaks no invariant.
    unsafe { asm!("mrs {}, daif", "msr daifset, #2", out(reg) daif, options(nostack)) };
    daif & DAIF_IRQ == 0
}

/// # Safety
///
/// See the contract.
#[inline(always)]
pub(crate) unsafe fn unmask_interrupts() {
    // SAFETY: the caller allows interrupts.
    unsafe { asm!("msr daifclr, #2", options(nostack)) };
}

#[cfg(not(kernel_preempt))]
pub(crate) mod preempt {
    use super::asm;
    use crate::arch::cpu_words::CPU_WORDS;
    pub(crate) use crate::arch::cpu_words::lower_atomically as lower;

    /// The task may move at any point up to the store. A move before the exclusive load shows in
    /// the second read of the base. A later one fails the store, because returning from an
    /// exception clears the exclusive monitor.
    ///
    /// # Safety
    ///
    /// This CPU has been started.
    #[inline(always)]
    pub(crate) unsafe fn raise() {
        // SAFETY: reads some CPU's preemption word, and writes only this CPU's.
        unsafe {
            asm!(
                concat!("2: mrs {base}, ", register!()),
                "add {word}, {base}, {words}",
                "ldxr {count}, [{word}]",
                concat!("mrs {check}, ", register!()),
                "cmp {check}, {base}",
                "b.ne 2b",
                "add {count}, {count}, #1",
                "stxr {check:w}, {count}, [{word}]",
                "cbnz {check:w}, 2b",
                words = in(reg) CPU_WORDS.address(),
                base = out(reg) _,
                word = out(reg) _,
                count = out(reg) _,
                check = out(reg) _,
                options(nostack),
            );
        }
    }
}
