//! In a kernel, the base is in `tp`, or `gp`. `processor.rs` has the contract.

use core::arch::asm;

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
#[cfg(machine_mode)]
const MNSTATUS: usize = 0x744;

#[inline(always)]
pub(crate) fn register() -> *mut u8 {
    let base;
    // SAFETY: reading the register changes nothing. `readonly` keeps the read behind the barrier
    // that takes a guard.
    unsafe {
        asm!(concat!("mv {}, ", register!()), out(reg) base, options(nostack, readonly, pure))
    };
    base
}

/// Adding the register in place saves a copy of it.
#[inline(always)]
pub(super) fn register_plus(address: usize) -> *mut u8 {
    let sum;
    // SAFETY: reading the register changes nothing.
    unsafe {
        asm!(concat!("add {}, {}, ", register!()), lateout(reg) sum, in(reg) address, options(nostack))
    };
    sum
}

/// # Safety
///
/// The register is the library's, and no guard is held on this CPU.
pub(crate) unsafe fn set_register(base: *mut u8) {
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
/// Nothing on this CPU relies on interrupts staying masked.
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

/// Whether the hart has `mnstatus`, and so resumable NMIs. Reading a missing register traps, so this
/// takes the trap vector for a moment. A hart whose vector is fixed counts as having none.
///
/// # Safety
///
/// Interrupts are masked, and no other trap can come that uses `mtvec`.
#[cfg(machine_mode)]
pub(crate) unsafe fn has_resumable_nmis() -> bool {
    let has_register: usize;
    // SAFETY: it puts back each register that it, or the trap, may change.
    unsafe {
        asm!(
            "csrr {status}, mstatus",
            "csrr {pc}, mepc",
            "csrr {cause}, mcause",
            "csrr {value}, mtval",
            // With Smdbltrp, a hart leaves reset with `MDT` set, and a trap would then be fatal.
            "li {has}, 1 << 42",
            "csrc mstatus, {has}",
            "li {has}, 0",
            "lla {wanted}, 2f",
            "csrrw {vector}, mtvec, {wanted}",
            "csrr {found}, mtvec",
            "bne {found}, {wanted}, 2f",
            "csrr {found}, {mnstatus}",
            "li {has}, 1",
            ".balign 4",
            "2: csrw mtvec, {vector}",
            "csrw mtval, {value}",
            "csrw mcause, {cause}",
            "csrw mepc, {pc}",
            "csrw mstatus, {status}",
            has = out(reg) has_register,
            mnstatus = const MNSTATUS,
            status = out(reg) _,
            pc = out(reg) _,
            cause = out(reg) _,
            value = out(reg) _,
            vector = out(reg) _,
            wanted = out(reg) _,
            found = out(reg) _,
            options(nostack),
        );
    }
    has_register != 0
}

/// Whether this is the handler of a resumable NMI, in which `mstatus.MIE` stays as it was.
///
/// # Safety
///
/// The hart has `mnstatus`.
#[cfg(machine_mode)]
pub(crate) unsafe fn is_in_resumable_nmi() -> bool {
    const NMIE: usize = 1 << 3;
    let status: usize;
    // SAFETY: the register exists, and reading it changes nothing.
    unsafe { asm!("csrr {}, {}", out(reg) status, const MNSTATUS, options(nostack)) };
    status & NMIE == 0
}

// A linker that finds `__global_pointer$` may rewrite accesses near it to go through `gp`. At
// address zero nothing is near it, and a script's `PROVIDE` yields to this definition.
#[cfg(reserves_gp)]
core::arch::global_asm!(".weak __global_pointer$", ".set __global_pointer$, 0");

/// Whether the kernel has defined the symbol after all.
#[cfg(reserves_gp)]
pub(crate) fn linker_uses_gp() -> bool {
    let symbol: usize;
    // SAFETY: loads a word of constant data. It does not go through `gp` itself.
    unsafe {
        asm!(
            ".pushsection .data.rel.ro.percpu_gp, \"aw\"",
            ".balign 8",
            "2: .quad __global_pointer$",
            ".popsection",
            ".option push",
            ".option norelax",
            "ld {}, 2b",
            ".option pop",
            out(reg) symbol,
            options(nostack, readonly),
        );
    }
    symbol != 0
}
