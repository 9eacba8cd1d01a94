//! Bare metal: the base is in `tp`. Linker relaxation uses `gp`, and a kernel
//! has no thread-local storage. `generic/cpu.rs` has the contract.

use core::arch::asm;

pub(crate) use base as base_register;

pub(crate) use crate::arch::generic::defaults::{apply, can_hold};

/// `mstatus` and its `MIE` bit, or `sstatus` and its `SIE` bit.
const STATUS: usize = if cfg!(machine_mode) { 0x300 } else { 0x100 };
const ENABLE: usize = if cfg!(machine_mode) { 1 << 3 } else { 1 << 1 };

#[inline(always)]
pub(crate) fn base() -> *mut u8 {
    let base;
    // SAFETY: reading the register changes nothing. `readonly` keeps the read behind the barrier
    // that takes a guard.
    unsafe { asm!("mv {}, tp", out(reg) base, options(nostack, readonly, pure)) };
    base
}

/// # Safety
///
/// See the contract.
pub(crate) unsafe fn set_base(base: *mut u8) {
    // SAFETY: the register is the library's, and the compiler never allocates it.
    unsafe { asm!("mv tp, {}", in(reg) base, options(nostack)) };
}

#[inline(always)]
pub(crate) fn mask_interrupts() -> bool {
    let status: usize;
    // SAFETY: masking interrupts breaks no invariant.
    unsafe {
        asm!("csrrci {}, {}, {}", out(reg) status, const STATUS, const ENABLE, options(nostack))
    };
    status & ENABLE != 0
}

/// # Safety
///
/// See the contract.
#[inline(always)]
pub(crate) unsafe fn unmask_interrupts() {
    // SAFETY: the caller allows interrupts.
    unsafe { asm!("csrsi {}, {}", const STATUS, const ENABLE, options(nostack)) };
}

#[cfg(not(kernel_preempt))]
pub(crate) mod preempt {
    use super::asm;
    use crate::arch::cpu_words::CPU_WORDS;
    pub(crate) use crate::arch::cpu_words::lower_atomically as lower;

    /// The task may move at any point up to the store. A move before the reserving load shows in
    /// the comparison with `tp`. A later one fails the store, because the kernel drops the
    /// reservation as it returns from each trap.
    ///
    /// # Safety
    ///
    /// This CPU has been started.
    #[inline(always)]
    pub(crate) unsafe fn raise() {
        // SAFETY: reads some CPU's preemption word, and writes only this CPU's.
        unsafe {
            asm!(
                "2: mv {base}, tp",
                "add {word}, {base}, {words}",
                "lr.d {count}, ({word})",
                "bne {base}, tp, 2b",
                "addi {count}, {count}, 1",
                "sc.d {base}, {count}, ({word})",
                "bnez {base}, 2b",
                words = in(reg) CPU_WORDS.address(),
                base = out(reg) _,
                word = out(reg) _,
                count = out(reg) _,
                options(nostack),
            );
        }
    }
}
