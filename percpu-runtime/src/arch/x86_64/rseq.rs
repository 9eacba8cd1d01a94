//! The sequences of `rseq_abi.rs`. Each x86 load is an acquire.
//!
//! Each function's terms: `context` is as its fields say, and `route` leads to what it works on.

use core::arch::asm;

use crate::arch::rseq_abi::{Context, PUBLISHED};
use crate::word::op::{Operands, Operation, Route};
use crate::word::types::{Bits, Scalar};

pub(crate) const SIGNATURE: u32 = 0x5305_3053;

/// Runs `$body` as a sequence, with `{base}` at a free area of this CPU, or returns `None` from the
/// function. The body may use `{tmp}`, and jumps to label 5 to miss.
///
/// Leaving through a label saves a test, but stable Rust allows no output beside one.
macro_rules! sequence {
    (effect: $context:ident, $body:tt, $($operand:tt)*) => {
        sequence!(
            @ $context, $body, "jne {miss}", "jmp {miss}",
            base = out(reg) _,
            miss = label { return None },
            $($operand)*
        )
    };
    (result: $context:ident, $body:tt, $($operand:tt)*) => {{
        let base: usize;
        sequence!(
            @ $context, $body, "jne 5f", "xor {base:e}, {base:e}\njmp 4b",
            base = out(reg) base,
            $($operand)*
        );
        if base == 0 {
            return None;
        }
    }};
    (@ $context:ident, [$($body:expr),+], $if_taken:literal, $exit:literal, $($operand:tt)*) => {
        asm!(
            rseq_descriptor!(),
            "lea {base}, [rip + 2b]",
            "mov fs:[{block} + 8], {base}",
            "3: mov {base}, fs:[{thread}]",
            "mov {tmp:e}, fs:[{block} + 4]",
            "cmp [{base} + {owner}], {tmp}",
            $if_taken,
            $($body,)+
            "4:",
            ".pushsection .text.unlikely.percpu_rseq, \"ax\"",
            // The signature is the operand of a `ud1`, so that the bytes disassemble and trap.
            ".byte 0x0f, 0xb9, 0x3d",
            ".long {signature}",
            "5:",
            $exit,
            ".popsection",
            block = in(reg) $context.block,
            thread = in(reg) $context.thread,
            owner = in(reg) $context.owner,
            tmp = out(reg) _,
            signature = const SIGNATURE,
            $($operand)*
            options(nostack),
        )
    };
}

/// As `sequence!`, with the end of `$route` at `[{base} + {offset}]`.
macro_rules! on_route {
    ($form:ident: $context:ident, $route:ident, [$($body:expr),+], $($operand:tt)*) => {
        match $route {
            // SAFETY: the commit runs only on the area's own CPU while nobody holds it.
            Route::Template { address } => unsafe {
                sequence!($form: $context, [$($body),+], offset = in(reg) address, $($operand)*)
            },
            // SAFETY: as above, and only once the copy exists.
            Route::Block { block, ready, offset } => unsafe {
                sequence!(
                    $form: $context,
                    [
                        "mov {base}, [{base} + {entry}]",
                        "cmp byte ptr [{base} + {ready}], 0",
                        "je 5f",
                        $($body),+
                    ],
                    entry = in(reg) block,
                    ready = in(reg) ready,
                    offset = in(reg) offset,
                    $($operand)*
                )
            },
        }
    };
}

/// # Safety
///
/// See the module's terms.
#[inline(always)]
pub(crate) unsafe fn claim(context: Context) -> Option<*mut u8> {
    let base;
    // SAFETY: the commit runs only on the area's own CPU while nobody holds it. A handler does not
    // change the base of a thread that holds its area, so that can be read again afterwards.
    unsafe {
        sequence!(effect: context, ["mov {tmp}, fs:[0]", "mov [{base} + {owner}], {tmp}"],);
        asm!("mov {}, fs:[{}]", lateout(reg) base, in(reg) context.thread, options(nostack));
    }
    Some(base)
}

/// # Safety
///
/// See the module's terms.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(
    context: Context,
    route: Route,
    operands: Operands<W>,
) -> Option<W> {
    macro_rules! emit {
        ($form:ident: $text:expr, $($operand:tt)*) => {
            on_route!($form: context, route, [$text], $($operand)*)
        };
    }
    // Nothing comes between a swap's load and its exchange, so that needs no retry.
    Some(instruction!(O, W, operands, emit, "[{base} + {offset}]", ""))
}

/// # Safety
///
/// See the module's terms.
#[inline(always)]
pub(crate) unsafe fn add_within(context: Context, route: Route, amount: i64) -> Option<()> {
    on_route!(
        effect: context, route,
        [
            "add {total}, [{base} + {offset}]",
            "mov {tmp}, {total}",
            "sub {tmp}, [{base} + {offset} + 8]",
            "cmp {tmp}, [{base} + {offset} + 16]",
            "jae 5f",
            "mov [{base} + {offset}], {total}"
        ],
        total = inout(reg) amount => _,
    );
    Some(())
}

/// # Safety
///
/// See the module's terms.
#[inline(always)]
pub(crate) unsafe fn move_floor(context: Context, route: Route, depth: i64) -> Option<i64> {
    let moved: i64;
    on_route!(
        result: context, route,
        [
            "mov {tmp}, [{base} + {offset}]",
            "sub {tmp}, {depth}",
            "mov {moved}, {tmp}",
            "sub {moved}, [{base} + {offset} + 8]",
            "mov [{base} + {offset} + 8], {tmp}"
        ],
        depth = in(reg) depth,
        moved = out(reg) moved,
    );
    Some(moved)
}

/// # Safety
///
/// See the module's terms.
#[inline(always)]
pub(crate) unsafe fn push<const N: usize>(
    context: Context,
    route: Route,
    item: *mut (),
) -> Option<()> {
    on_route!(
        effect: context, route,
        [
            "add {base}, {offset}",
            "mov {tmp}, [{base}]",
            "cmp {tmp}, {bytes}",
            "jae 5f",
            "add {tmp}, 8",
            "mov [{base} + {tmp}], {item}",
            "mov [{base}], {tmp}"
        ],
        bytes = const 8 * N,
        item = in(reg) item,
    );
    Some(())
}

/// # Safety
///
/// See the module's terms.
#[inline(always)]
pub(crate) unsafe fn pop(context: Context, route: Route) -> Option<*mut ()> {
    let item: *mut ();
    on_route!(
        result: context, route,
        [
            "add {base}, {offset}",
            "mov {tmp}, [{base}]",
            "sub {tmp}, 8",
            "jb 5f",
            "mov {item}, [{base} + {tmp} + 8]",
            "mov [{base}], {tmp}"
        ],
        item = out(reg) item,
    );
    Some(item)
}

#[inline(always)]
pub(crate) fn published(mut owner: usize) -> Option<Context> {
    let (block, thread): (isize, isize);
    // SAFETY: two aligned loads from a static. If the first finds its half set, so does the second.
    unsafe {
        asm!(
            "movsxd {thread}, dword ptr [{owner} + {at} + 4]",
            "movsxd {block}, dword ptr [{owner} + {at}]",
            thread = out(reg) thread,
            block = out(reg) block,
            // As an output, it is kept in its register and not loaded again for the sequence.
            owner = inout(reg) owner,
            at = const PUBLISHED,
            options(nostack, nomem, pure),
        );
    }
    (thread != 0).then_some(Context { block, thread, owner })
}

#[inline(always)]
pub(crate) fn thread_pointer() -> *mut u8 {
    let pointer;
    // SAFETY: the ELF TLS ABI keeps the thread pointer at `fs:0`.
    unsafe { asm!("mov {}, fs:[0]", out(reg) pointer, options(nostack, readonly, pure)) };
    pointer
}

#[cfg(target_feature = "crt-static")]
pub(crate) fn libc_symbols() -> (*const isize, *const u32) {
    let (offset, size);
    // SAFETY: loads two entries of the global offset table.
    unsafe {
        asm!(
            ".weak __rseq_offset, __rseq_size",
            "mov {}, [rip + __rseq_offset@GOTPCREL]",
            "mov {}, [rip + __rseq_size@GOTPCREL]",
            out(reg) offset,
            out(reg) size,
            options(nostack, readonly, pure),
        );
    }
    (offset, size)
}
