//! The sequences of `rseq_abi.rs`, in the steps of `load_store.rs`.

use core::arch::asm;

/// `brk #0x45e0`.
pub(crate) const SIGNATURE: u32 = 0xd428_bc00;

macro_rules! sequence {
    ($context:ident, [$($step:expr),+], $($operand:tt)*) => {{
        let committed: u64;
        asm!(
            rseq_descriptor!(),
            "b 6f",
            ".inst {signature}",
            "5: mov {committed}, #0",
            "b 4f",
            "6: mov {committed}, #1",
            "adrp {tmp}, 2b",
            "add {tmp}, {tmp}, :lo12:2b",
            "str {tmp}, [{block}, #8]",
            "3: ldr {base}, [{thread}]",
            "ldr {cpu:w}, [{block}, #4]",
            "add {tmp}, {base}, {owner}",
            "ldar {tmp}, [{tmp}]",
            "cmp {tmp}, {cpu}",
            "b.ne 5b",
            $($step,)+
            "4:",
            block = in(reg) $context.block,
            thread = in(reg) $context.thread,
            owner = in(reg) $context.owner,
            cpu = out(reg) _,
            signature = const SIGNATURE,
            committed = out(reg) committed,
            tmp = out(reg) _,
            $($operand)*
            options(nostack),
        );
        committed != 0
    }};
}

#[rustfmt::skip]
macro_rules! step {
    (claim) => { "str {thread}, [{base}, {owner}]" };
    (enter_block) => { "
        ldr {base}, [{base}, {entry}]
        add {tmp}, {base}, {ready}
        ldarb {tmp:w}, [{tmp}]
        cbz {tmp:w}, 5b
    " };
    (add_offset) => { "add {base}, {base}, {offset}" };
    (load 1) => { "ldrb {found:w}, [{base}]" };
    (load 2) => { "ldrh {found:w}, [{base}]" };
    (load 4) => { "ldr {found:w}, [{base}]" };
    (load 8) => { "ldr {found}, [{base}]" };
    (store 1) => { "strb {tmp:w}, [{base}]" };
    (store 2) => { "strh {tmp:w}, [{base}]" };
    (store 4) => { "str {tmp:w}, [{base}]" };
    (store 8) => { "str {tmp}, [{base}]" };
    (replace) => { "mov {tmp}, {value}" };
    (add) => { "add {tmp}, {found}, {value}" };
    (sub) => { "sub {tmp}, {found}, {value}" };
    (and) => { "and {tmp}, {found}, {value}" };
    (or) => { "orr {tmp}, {found}, {value}" };
    (xor) => { "eor {tmp}, {found}, {value}" };
    (finish_if_unexpected) => { "
        cmp {found}, {expected}
        b.ne 4f
    " };
}

load_store_sequences!();

#[inline(always)]
pub(crate) fn thread_pointer() -> *mut u8 {
    let pointer;
    // SAFETY: reading the register changes nothing.
    unsafe { asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nostack, nomem, pure)) };
    pointer
}

#[inline(always)]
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
