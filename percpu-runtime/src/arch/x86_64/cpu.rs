//! Bare metal: the base is the GS base. `generic/cpu.rs` has the contract.

use core::arch::asm;
use core::mem::offset_of;

use crate::arch::cpu_words::{CPU_WORDS, CpuWords};
use crate::word::op::{Operands, Operation, Route};
use crate::word::types::{Bits, Scalar};

const IA32_GS_BASE: u32 = 0xc000_0101;
const CR4_LA57: u64 = 1 << 12;
const RFLAGS_IF: u64 = 1 << 9;

#[inline(always)]
pub(crate) fn base() -> *mut u8 {
    let base;
    // SAFETY: loads this CPU's copy of a word of the runtime.
    unsafe {
        asm!(
            "mov {base}, gs:[rip + {words} + {offset}]",
            base = out(reg) base,
            words = sym CPU_WORDS,
            offset = const offset_of!(CpuWords, base),
            options(nostack, preserves_flags, readonly, pure),
        );
    }
    base
}

pub(crate) fn base_register() -> *mut u8 {
    let (low, high): (u32, u32);
    // SAFETY: each x86_64 processor has this register, and reading it changes nothing.
    unsafe {
        asm!("rdmsr", in("ecx") IA32_GS_BASE, out("eax") low, out("edx") high, options(nostack));
    }
    core::ptr::with_exposed_provenance_mut((high as usize) << 32 | low as usize)
}

/// The GS base must be a canonical address, or writing it faults.
pub(crate) fn can_hold(base: *mut u8) -> bool {
    let cr4: u64;
    // SAFETY: reading CR4 changes nothing.
    unsafe { asm!("mov {}, cr4", out(reg) cr4, options(nomem, nostack)) };
    let unused_bits = if cr4 & CR4_LA57 == 0 { 64 - 48 } else { 64 - 57 };
    let base = base.addr().cast_signed();
    base << unused_bits >> unused_bits == base
}

/// # Safety
///
/// See the contract.
pub(crate) unsafe fn set_base(base: *mut u8) {
    let base = base.expose_provenance();
    // SAFETY: the GS base is the library's, and `can_hold` has accepted the value.
    unsafe {
        asm!(
            "wrmsr",
            in("ecx") IA32_GS_BASE,
            in("eax") base as u32,
            in("edx") (base >> 32) as u32,
            options(nostack),
        );
    }
}

#[inline(always)]
pub(crate) fn mask_interrupts() -> bool {
    let flags: u64;
    // SAFETY: masking interrupts breaks no invariant.
    unsafe { asm!("pushfq", "pop {}", "cli", out(reg) flags) };
    flags & RFLAGS_IF != 0
}

/// # Safety
///
/// See the contract.
#[inline(always)]
pub(crate) unsafe fn unmask_interrupts() {
    // SAFETY: the caller allows interrupts.
    unsafe { asm!("sti", options(nostack)) };
}

/// # Safety
///
/// See the contract.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(
    route: Route,
    operands: Operands<W>,
) -> Option<W> {
    let Route::Template { address } = route else { return None };
    macro_rules! emit {
        ($_form:ident: $text:expr, $($operand:tt)*) => {
            // SAFETY: `gs:[address]` is the `Local` of the CPU that runs the instruction, and a
            // task cannot move within one instruction.
            unsafe { asm!($text, address = in(reg) address, $($operand)* options(nostack)) }
        };
    }
    Some(instruction!(O, W, operands, emit, "gs:[{address}]", "jne 7b"))
}

#[cfg(not(kernel_preempt))]
pub(crate) mod preempt {
    use super::{CPU_WORDS, asm};

    /// # Safety
    ///
    /// This CPU has been started.
    #[inline(always)]
    pub(crate) unsafe fn raise() {
        // SAFETY: changes this CPU's preemption word in one instruction.
        unsafe { asm!("inc qword ptr gs:[rip + {}]", sym CPU_WORDS, options(nostack)) };
    }

    /// # Safety
    ///
    /// It undoes one `raise`.
    #[inline(always)]
    pub(crate) unsafe fn lower() -> bool {
        // SAFETY: as in `raise`.
        unsafe {
            asm!(
                "dec qword ptr gs:[rip + {}]",
                "jz {}",
                sym CPU_WORDS,
                label { return true },
                options(nostack),
            );
        }
        false
    }
}
