//! In a kernel, the base is the GS base. `processor.rs` and `cpu.rs` have the contracts.

use core::arch::asm;
use core::mem::offset_of;

use super::cpu::{CPU_WORDS, CpuWords};
use crate::word::op::{Operands, Operation};
use crate::word::scalar::Scalar;

const IA32_GS_BASE: u32 = 0xc000_0101;
const CR4_LA57: u64 = 1 << 12;
const RFLAGS_IF: u64 = 1 << 9;

/// A guard is two instructions here, and masking is slow.
pub(crate) const PINS_CHEAPLY: bool = false;

/// Runs assembly that has the address of `CPU_WORDS`, from the GS base, between two pieces of text.
#[cfg(not(arranged))]
macro_rules! on_cpu_words {
    ($before:literal, $after:literal, $($operand:tt)*) => {
        asm!(
            concat!($before, "rip + {words}", $after),
            words = sym CPU_WORDS,
            $($operand)*
        )
    };
}

#[cfg(arranged)]
macro_rules! on_cpu_words {
    ($before:literal, $after:literal, $($operand:tt)*) => {
        asm!(
            concat!($before, "{words}", $after),
            words = in(reg) CPU_WORDS.address(),
            $($operand)*
        )
    };
}

#[inline(always)]
pub(crate) fn base() -> *mut u8 {
    let base;
    // SAFETY: loads this CPU's copy of a word of the runtime.
    unsafe {
        on_cpu_words!(
            "mov {base}, gs:[",
            " + {offset}]",
            base = lateout(reg) base,
            offset = const offset_of!(CpuWords, base),
            options(nostack, preserves_flags, readonly, pure),
        );
    }
    base
}

pub(crate) fn register() -> *mut u8 {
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
/// The register is the library's, and no guard is held on this CPU. It [`can_hold`] `base`.
pub(crate) unsafe fn set_register(base: *mut u8) {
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
/// Nothing on this CPU relies on interrupts staying masked.
#[inline(always)]
pub(crate) unsafe fn unmask_interrupts() {
    // SAFETY: the caller allows interrupts.
    unsafe { asm!("sti", options(nostack)) };
}

#[inline(always)]
pub(crate) fn pinned<R>(f: impl FnOnce() -> R) -> R {
    let was_enabled = mask_interrupts();
    let result = f();
    if was_enabled {
        // SAFETY: they were enabled on entry.
        unsafe { unmask_interrupts() };
    }
    result
}

/// # Safety
///
/// This CPU has been started, and the word is a `Local<W>` in its area.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(address: usize, operands: Operands<W>) -> W {
    macro_rules! emit {
        ($_form:ident: $text:expr, $($operand:tt)*) => {
            // SAFETY: `gs:[address]` is the `Local` of the CPU that runs the instruction, and a
            // task cannot move within one instruction.
            unsafe { asm!($text, address = in(reg) address, $($operand)* options(nostack)) }
        };
    }
    instruction!(O, W, operands, emit, "gs:[{address}]", "jne 7b")
}

pub(crate) use add_guard_pinned as add_guard;

/// # Safety
///
/// This CPU has been started.
#[inline(always)]
pub(crate) unsafe fn add_guard_pinned() {
    // SAFETY: changes this CPU's count in one instruction.
    unsafe { on_cpu_words!("inc qword ptr gs:[", "]", options(nostack)) };
}

/// # Safety
///
/// It undoes one addition.
#[inline(always)]
pub(crate) unsafe fn remove_guard() -> bool {
    // SAFETY: changes this CPU's count in one instruction.
    unsafe {
        on_cpu_words!("dec qword ptr gs:[", "]\njz {zero}", zero = label { return true }, options(nostack));
    }
    false
}
