//! The sequences of `rseq_abi.rs`, in the steps of `load_store.rs`.

use core::arch::asm;

/// `csrw mhartid, zero`, which traps in user mode.
pub(crate) const SIGNATURE: u32 = 0xf140_1073;

macro_rules! sequence {
    ($context:ident, [$($step:expr),+], $($operand:tt)*) => {{
        let committed: u64;
        asm!(
            rseq_descriptor!(),
            "j 6f",
            // The kernel reads the signature as one word.
            ".balign 4",
            ".word {signature}",
            "5: li {committed}, 0",
            "j 4f",
            "6: li {committed}, 1",
            "lla {tmp}, 2b",
            "sd {tmp}, 8({block})",
            "3: ld {base}, 0({thread})",
            "lwu {cpu}, 4({block})",
            "add {tmp}, {base}, {owner}",
            "ld {tmp}, 0({tmp})",
            "bne {tmp}, {cpu}, 5b",
            "fence r, rw",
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
    (claim) => { "
        add {tmp}, {base}, {owner}
        sd {thread}, 0({tmp})
    " };
    (enter_block) => { "
        add {base}, {base}, {entry}
        ld {base}, 0({base})
        add {tmp}, {base}, {ready}
        lbu {tmp}, 0({tmp})
        beqz {tmp}, 5b
        fence r, rw
    " };
    (add_offset) => { "add {base}, {base}, {offset}" };
    (load 1) => { "lbu {found}, 0({base})" };
    (load 2) => { "lhu {found}, 0({base})" };
    (load 4) => { "lwu {found}, 0({base})" };
    (load 8) => { "ld {found}, 0({base})" };
    (store 1) => { "sb {tmp}, 0({base})" };
    (store 2) => { "sh {tmp}, 0({base})" };
    (store 4) => { "sw {tmp}, 0({base})" };
    (store 8) => { "sd {tmp}, 0({base})" };
    (replace) => { "mv {tmp}, {value}" };
    (add) => { "add {tmp}, {found}, {value}" };
    (sub) => { "sub {tmp}, {found}, {value}" };
    (and) => { "and {tmp}, {found}, {value}" };
    (or) => { "or {tmp}, {found}, {value}" };
    (xor) => { "xor {tmp}, {found}, {value}" };
    (finish_if_unexpected) => { "bne {found}, {expected}, 4f" };
}

load_store_sequences!();

#[inline(always)]
pub(crate) fn thread_pointer() -> *mut u8 {
    let pointer;
    // SAFETY: reading the register changes nothing.
    unsafe { asm!("mv {}, tp", out(reg) pointer, options(nostack, nomem, pure)) };
    pointer
}

#[inline(always)]
pub(crate) fn libc_symbols() -> (*const isize, *const u32) {
    let (offset, size);
    // SAFETY: loads two entries of the global offset table.
    unsafe {
        asm!(
            ".weak __rseq_offset, __rseq_size",
            "2: auipc {offset}, %got_pcrel_hi(__rseq_offset)",
            "ld {offset}, %pcrel_lo(2b)({offset})",
            "3: auipc {size}, %got_pcrel_hi(__rseq_size)",
            "ld {size}, %pcrel_lo(3b)({size})",
            offset = out(reg) offset,
            size = out(reg) size,
            options(nostack, readonly, pure),
        );
    }
    (offset, size)
}
