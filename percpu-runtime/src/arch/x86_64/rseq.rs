//! The sequences of `rseq_abi.rs`. Each x86 load is an acquire.

use crate::word::atomic::AtomicIsize;
use core::arch::asm;
use core::ptr::NonNull;

use crate::arch::rseq_abi::Context;
use crate::word::op::{Operands, Operation, Route};
use crate::word::types::{Bits, Scalar};

pub(crate) const SIGNATURE: u32 = 0x5305_3053;

/// Runs `$body` as a sequence, with `{base}` at a free area of this CPU. The body jumps to label 5
/// to miss. `$if_taken` runs if the area is not free, and `$exit` after a miss or an abort.
macro_rules! sequence {
    ($context:ident, [$($body:expr),+], $if_taken:expr, $exit:literal, $($operand:tt)*) => {
        asm!(
            rseq_descriptor!(),
            "lea {base}, [rip + 2b]",
            "mov [{block} + 8], {base}",
            "3: mov {base}, [{thread}]",
            "mov {cpu:e}, [{block} + 4]",
            "cmp [{base} + {owner}], {cpu}",
            "jne 6f",
            "8:",
            $($body,)+
            "4:",
            ".pushsection .text.unlikely.percpu_rseq, \"ax\"",
            "6:",
            $if_taken,
            $exit,
            // The signature is the operand of a `ud1`, so that the bytes disassemble and trap.
            ".byte 0x0f, 0xb9, 0x3d",
            ".long {signature}",
            "5:",
            $exit,
            ".popsection",
            block = in(reg) $context.block,
            thread = in(reg) $context.thread,
            owner = in(reg) $context.owner,
            cpu = out(reg) _,
            signature = const SIGNATURE,
            $($operand)*
            options(nostack),
        )
    };
}

/// Runs an operation as a sequence, or returns `None` from the function.
///
/// A thread that holds the area goes back into the body. That may then run unprotected, which
/// does no harm, as each commit is the instruction that a handle would use.
///
/// Leaving through a label saves a test, but stable Rust allows no output beside one.
macro_rules! operation {
    (effect: $context:ident, $body:tt, $($operand:tt)*) => {
        sequence!(
            $context, $body, operation!(@if_held), "jmp {miss}",
            base = out(reg) _,
            miss = label { return None },
            $($operand)*
        )
    };
    (result: $context:ident, $body:tt, $($operand:tt)*) => {{
        let base: usize;
        sequence!(
            $context, $body, operation!(@if_held), "xor {base:e}, {base:e}\njmp 4b",
            base = out(reg) base,
            $($operand)*
        );
        if base == 0 {
            core::hint::cold_path();
            return None;
        }
    }};
    (@if_held) => {
        "cmp [{base} + {owner}], {thread}\nje 8b"
    };
}

/// # Safety
///
/// `context` is as its fields say, and `route` leads to a `Local<W>`.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Scalar>(
    context: Context,
    route: Route,
    operands: Operands<W>,
) -> Option<W> {
    // A swap's retry is for the unprotected case. It lies past the commit, so it has a label 4.
    Some(match route {
        Route::Template { address } => {
            macro_rules! emit {
                ($form:ident: $text:expr, $($operand:tt)*) => {{
                    // SAFETY: the commit runs only on the area's own CPU while nobody holds it.
                    unsafe {
                        operation!($form: context, [$text], offset = in(reg) address, $($operand)*)
                    };
                }};
            }
            instruction!(O, W, operands, emit, "[{base} + {offset}]", "4: jne 7b")
        }
        Route::Block { block, ready, offset } => {
            macro_rules! emit {
                ($form:ident: $text:expr, $($operand:tt)*) => {{
                    // SAFETY: as above, and only once the copy exists.
                    unsafe {
                        operation!(
                            $form: context,
                            [
                                "mov {base}, [{base} + {entry}]",
                                "cmp byte ptr [{base} + {ready}], 0",
                                "je 5f",
                                $text
                            ],
                            entry = in(reg) block,
                            ready = in(reg) ready,
                            offset = in(reg) offset,
                            $($operand)*
                        )
                    };
                }};
            }
            instruction!(O, W, operands, emit, "[{base} + {offset}]", "4: jne 7b")
        }
    })
}

/// # Safety
///
/// `context` is as its fields say.
#[inline(always)]
pub(crate) unsafe fn claim(context: Context) -> Option<NonNull<u8>> {
    // SAFETY: the commit runs only on the area's own CPU while nobody holds it. A handler does not
    // change the base of a thread that holds its area, so that can be read again afterwards.
    unsafe {
        sequence!(
            context, ["mov [{base} + {owner}], {thread}"], "", "jmp {miss}",
            base = out(reg) _,
            miss = label { return None },
        );
        Some(NonNull::new_unchecked(context.thread.read()))
    }
}

#[inline(always)]
pub(crate) fn thread_pointer() -> *mut u8 {
    let pointer;
    // SAFETY: the ELF TLS ABI keeps the thread pointer at `fs:0`, and it never changes.
    unsafe { asm!("mov {}, fs:[0]", out(reg) pointer, options(nostack, nomem, pure)) };
    pointer
}

#[inline(always)]
pub(crate) fn load_settled(word: &'static AtomicIsize) -> isize {
    let address = word.as_ptr().expose_provenance();
    let value;
    // SAFETY: an aligned load from a static. The caller accepts a value of any age.
    unsafe {
        asm!("mov {}, [{}]", lateout(reg) value, in(reg) address, options(nostack, nomem, pure))
    };
    value
}

#[inline(always)]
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
