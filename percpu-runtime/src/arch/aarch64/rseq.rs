//! The sequences of `sequence.rs`, in the steps of `load_store.rs`.

use core::arch::asm;

/// `brk #0x45e0`.
pub(crate) const SIGNATURE: u32 = 0xd428_bc00;

macro_rules! sequence {
    ($sequence:ident, $before:expr, [$($step:expr),+], $miss:tt, $after:expr, $($operand:tt)*) => {
        asm!(
            rseq_cs!(),
            $before,
            "mrs x16, tpidr_el0",
            "add x17, x16, {block}",
            "adrp {tmp}, 2b",
            "add {tmp}, {tmp}, :lo12:2b",
            "str {tmp}, [x17, #8]",
            "3: ldr {base}, [x16, {thread}]",
            "ldr w17, [x17, #4]",
            "add {tmp}, {base}, {owner}",
            "ldar {tmp}, [{tmp}]",
            "sub {tmp}, {tmp}, x17",
            concat!("6: cbnz {tmp}, ", $miss),
            $($step,)+
            "4:",
            $after,
            ".pushsection .text.unlikely.percpu_rseq, \"ax\"",
            ".balign 4",
            ".inst {signature}",
            concat!("5: b ", $miss),
            ".popsection",
            "9:",
            block = in(reg) $sequence.block,
            thread = in(reg) $sequence.thread,
            owner = in(reg) $sequence.owner,
            signature = const SIGNATURE,
            tmp = out(reg) _,
            $($operand)*
            // The way back from an abort may pass through a linker's veneer, which uses these two.
            out("x16") _,
            out("x17") _,
            options(nostack),
        )
    };
}

#[rustfmt::skip]
macro_rules! step {
    ((fail) $_:tt) => { "mov {committed}, #0" };
    ((succeed) $_:tt) => { "mov {committed}, #1" };
    ((load_published) $_:tt) => { "ldp {block}, {thread}, [{owner}, #{at}]" };
    ((claim) $_:tt) => { "str x16, [{base}, {owner}]" };
    // `tbz` may not reach the miss, so it goes by label 6, which takes any `{tmp}` but zero there.
    ((test_flag) $_:tt) => { concat!(
        "add {tmp}, {base}, {ready}\n",
        "ldarb w17, [{tmp}]\n",
        "tbz w17, #0, 6b\n",
    ) };
    ((add_offset) $_:tt) => { "add {base}, {base}, {offset}" };
    ((load 1) $_:tt) => { "ldrb {found:w}, [{base}]" };
    ((load 2) $_:tt) => { "ldrh {found:w}, [{base}]" };
    ((load 4) $_:tt) => { "ldr {found:w}, [{base}]" };
    ((load 8) $_:tt) => { "ldr {found}, [{base}]" };
    ((store 1) $_:tt) => { "strb {tmp:w}, [{base}]" };
    ((store 2) $_:tt) => { "strh {tmp:w}, [{base}]" };
    ((store 4) $_:tt) => { "str {tmp:w}, [{base}]" };
    ((store 8) $_:tt) => { "str {tmp}, [{base}]" };
    ((replace) $_:tt) => { "mov {tmp}, {value}" };
    ((add) $_:tt) => { "add {tmp}, {found}, {value}" };
    ((sub) $_:tt) => { "sub {tmp}, {found}, {value}" };
    ((and) $_:tt) => { "and {tmp}, {found}, {value}" };
    ((or) $_:tt) => { "orr {tmp}, {found}, {value}" };
    ((xor) $_:tt) => { "eor {tmp}, {found}, {value}" };
    ((finish_if_unexpected) $_:tt) => { "cmp {found}, {expected}\nb.ne 4f" };
    ((miss_if_outside) $miss:tt) => { concat!(
        "ldp {found}, {other}, [{base}, #8]\n",
        "sub {found}, {tmp}, {found}\n",
        "cmp {found}, {other}\n",
        "b.hs ", $miss, "\n",
    ) };
    ((move_floor) $_:tt) => { "ldr {found}, [{base}, #8]\nsub {found}, {tmp}, {found}\nstr {tmp}, [{base}, #8]" };
    ((push) $miss:tt) => { concat!(
        "cmp {found}, {bytes}\n",
        "b.hs ", $miss, "\n",
        "add {tmp}, {found}, #8\n",
        "str {value}, [{base}, {tmp}]\n",
    ) };
    ((pop) $miss:tt) => { concat!(
        "cbz {found}, ", $miss, "\n",
        "sub {tmp}, {found}, #8\n",
        "ldr {found}, [{base}, {found}]\n",
    ) };
}

load_store_sequences!();

#[inline(always)]
pub(crate) fn thread_pointer() -> *mut u8 {
    let pointer;
    // SAFETY: reading the register changes nothing.
    unsafe { asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nostack, nomem, pure)) };
    pointer
}

#[cfg(target_feature = "crt-static")]
pub(crate) fn libc_symbols() -> (*const isize, *const u32) {
    let (offset, size);
    // SAFETY: loads two entries of the global offset table.
    unsafe {
        asm!(
            ".weak __rseq_offset, __rseq_size",
            "adrp {offset}, :got:__rseq_offset",
            "ldr {offset}, [{offset}, :got_lo12:__rseq_offset]",
            "adrp {size}, :got:__rseq_size",
            "ldr {size}, [{size}, :got_lo12:__rseq_size]",
            offset = out(reg) offset,
            size = out(reg) size,
            options(nostack, readonly, pure),
        );
    }
    (offset, size)
}

/// The offset of a byte of this object's thread-local storage from the thread pointer, and the TLS
/// descriptor that gave it. There is none if the linker has put in the offset itself.
#[cfg(has_tls_descriptors)]
pub(crate) fn tls_descriptor() -> (isize, Option<&'static [usize; 2]>) {
    let (offset, function, descriptor): (isize, usize, *const [usize; 2]);
    // SAFETY: it is the ABI's sequence, whose call keeps all but `x0`. If the linker rewrites it,
    // nothing loads `x1`.
    unsafe {
        asm!(
            ".pushsection .tbss.percpu, \"awT\", @nobits",
            "2: .zero 1",
            ".popsection",
            "adrp x0, :tlsdesc:2b",
            "ldr x1, [x0, :tlsdesc_lo12:2b]",
            "add x0, x0, :tlsdesc_lo12:2b",
            "mov x2, x0",
            ".reloc ., R_AARCH64_TLSDESC_CALL, 2b",
            "blr x1",
            out("x0") offset,
            inout("x1") 0usize => function,
            out("x2") descriptor,
            out("x30") _,
        );
        (offset, (function != 0).then(|| &*descriptor))
    }
}

/// That byte's offset for the calling thread.
///
/// # Safety
///
/// `descriptor` is from [`tls_descriptor`].
#[cfg(has_tls_descriptors)]
#[inline(always)]
pub(crate) unsafe fn call_tls_descriptor(descriptor: *const [usize; 2]) -> isize {
    let offset;
    // SAFETY: the function keeps each other register.
    unsafe { asm!("ldr x30, [x0]", "blr x30", inout("x0") descriptor => offset, out("x30") _) };
    offset
}
