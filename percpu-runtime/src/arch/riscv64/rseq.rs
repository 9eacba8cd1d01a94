//! The sequences of `sequence.rs`, in the steps of `load_store.rs`.

use core::arch::asm;

/// `csrw mhartid, zero`, which traps in user mode.
pub(crate) const SIGNATURE: u32 = 0xf140_1073;

macro_rules! sequence {
    ($sequence:ident, $before:expr, [$($step:expr),+], $miss:tt, $after:expr, $($operand:tt)*) => {
        asm!(
            rseq_cs!(),
            $before,
            "add {cpu}, tp, {block}",
            "lla {tmp}, 2b",
            "sd {tmp}, 8({cpu})",
            "3: add {base}, tp, {thread}",
            "ld {base}, 0({base})",
            "lwu {cpu}, 4({cpu})",
            "add {tmp}, {base}, {owner}",
            "ld {tmp}, 0({tmp})",
            concat!("bne {tmp}, {cpu}, ", $miss),
            "fence r, rw",
            $($step,)+
            "4:",
            $after,
            ".pushsection .text.unlikely.percpu_rseq, \"ax\"",
            // The kernel reads the signature as one word.
            ".balign 4",
            ".word {signature}",
            // A plain `j` reaches only a megabyte.
            concat!("5: jump ", $miss, ", {tmp}"),
            ".popsection",
            "9:",
            block = in(reg) $sequence.block,
            thread = in(reg) $sequence.thread,
            owner = in(reg) $sequence.owner,
            signature = const SIGNATURE,
            cpu = out(reg) _,
            tmp = out(reg) _,
            $($operand)*
            options(nostack),
        )
    };
}

#[rustfmt::skip]
macro_rules! step {
    ((fail) $_:tt) => { "li {committed}, 0" };
    ((succeed) $_:tt) => { "li {committed}, 1" };
    ((load_published) $_:tt) => { "ld {block}, {at}({owner})\nld {thread}, {at}+8({owner})" };
    ((claim) $_:tt) => { "add {tmp}, {base}, {owner}\nsd tp, 0({tmp})" };
    ((test_flag) $miss:tt) => { concat!(
        "add {tmp}, {base}, {ready}\n",
        "lb {tmp}, 0({tmp})\n",
        "blez {tmp}, ", $miss, "\n",
        "fence r, rw\n",
    ) };
    ((add_offset) $_:tt) => { "add {base}, {base}, {offset}" };
    ((load 1) $_:tt) => { "lbu {found}, 0({base})" };
    ((load 2) $_:tt) => { "lhu {found}, 0({base})" };
    ((load 4) $_:tt) => { "lwu {found}, 0({base})" };
    ((load 8) $_:tt) => { "ld {found}, 0({base})" };
    ((store 1) $_:tt) => { "sb {tmp}, 0({base})" };
    ((store 2) $_:tt) => { "sh {tmp}, 0({base})" };
    ((store 4) $_:tt) => { "sw {tmp}, 0({base})" };
    ((store 8) $_:tt) => { "sd {tmp}, 0({base})" };
    ((replace) $_:tt) => { "mv {tmp}, {value}" };
    ((add) $_:tt) => { "add {tmp}, {found}, {value}" };
    ((sub) $_:tt) => { "sub {tmp}, {found}, {value}" };
    ((and) $_:tt) => { "and {tmp}, {found}, {value}" };
    ((or) $_:tt) => { "or {tmp}, {found}, {value}" };
    ((xor) $_:tt) => { "xor {tmp}, {found}, {value}" };
    ((finish_if_unexpected) $_:tt) => { "bne {found}, {expected}, 4f" };
    ((miss_if_outside) $miss:tt) => { concat!(
        "ld {found}, 8({base})\n",
        "ld {other}, 16({base})\n",
        "sub {found}, {tmp}, {found}\n",
        "bgeu {found}, {other}, ", $miss, "\n",
    ) };
    ((move_floor) $_:tt) => { "ld {found}, 8({base})\nsub {found}, {tmp}, {found}\nsd {tmp}, 8({base})" };
    ((push) $miss:tt) => { concat!(
        "bgeu {found}, {bytes}, ", $miss, "\n",
        "addi {tmp}, {found}, 8\n",
        "add {found}, {base}, {tmp}\n",
        "sd {value}, 0({found})\n",
    ) };
    ((pop) $miss:tt) => { concat!(
        "beqz {found}, ", $miss, "\n",
        "addi {tmp}, {found}, -8\n",
        "add {found}, {base}, {found}\n",
        "ld {found}, 0({found})\n",
    ) };
}

load_store_sequences!();

#[inline(always)]
pub(crate) fn thread_pointer() -> *mut u8 {
    let pointer;
    // SAFETY: reading the register changes nothing.
    unsafe { asm!("mv {}, tp", out(reg) pointer, options(nostack, nomem, pure)) };
    pointer
}

#[cfg(target_feature = "crt-static")]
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
