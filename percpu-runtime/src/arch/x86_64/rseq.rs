//! The sequences of `rseq_abi.rs`. Each x86 load is an acquire.

use core::arch::asm;
use core::ptr::NonNull;
use core::sync::atomic::{AtomicBool, AtomicUsize};

use crate::arch::rseq_abi::{Block, Gate};
use crate::op::{Operands, Operation, Route};
use crate::word::Word;

pub(crate) const SIGNATURE: u32 = 0x5305_3053;

/// Runs `$body` as a sequence. It jumps to label 5 to miss. `$exit` follows a miss or an abort,
/// out of line.
macro_rules! sequence {
    ($block:expr, [$($body:expr),+], $exit:literal, $($operand:tt)*) => {
        asm!(
            rseq_descriptor!(),
            "lea {base}, [rip + 2b]",
            "mov [{block} + 8], {base}",
            "3:",
            $($body,)+
            "4:",
            ".pushsection .text.unlikely.percpu_rseq, \"ax\"",
            // The signature is the operand of a `ud1`, so that the bytes disassemble and trap.
            ".byte 0x0f, 0xb9, 0x3d",
            ".long {signature}",
            "5:",
            $exit,
            ".popsection",
            block = in(reg) $block,
            signature = const SIGNATURE,
            $($operand)*
            options(nostack),
        )
    };
}

/// Runs `$body` with `{base}` at this CPU's open area, or returns `None` from the function.
///
/// Leaving through a label saves a test, but stable Rust allows no output beside one.
macro_rules! on_open_area {
    (effect: $gate:ident, [$($body:expr),+], $($operand:tt)*) => {
        on_open_area!(
            @ $gate, [$($body),+], "jmp {miss}",
            base = out(reg) _,
            miss = label { return None },
            $($operand)*
        )
    };
    (result: $gate:ident, [$($body:expr),+], $($operand:tt)*) => {{
        let base: *mut u8;
        on_open_area!(
            @ $gate, [$($body),+], "xor {base:e}, {base:e}\njmp 4b",
            base = out(reg) base,
            $($operand)*
        );
        NonNull::new(base)?
    }};
    (@ $gate:ident, [$($body:expr),+], $exit:literal, $($operand:tt)*) => {
        sequence!(
            $gate.block,
            [
                "movzx {base:e}, word ptr [{block} + 4]",
                "mov {base}, [{open} + 8 * {base}]",
                "cmp qword ptr [{base} + {holds}], 0",
                "jne 5f",
                $($body),+
            ],
            $exit,
            open = in(reg) $gate.open,
            holds = in(reg) $gate.holds,
            $($operand)*
        )
    };
}

/// # Safety
///
/// `gate` is as its fields say, and `route` leads to a `Local<W>`.
#[inline(always)]
pub(crate) unsafe fn apply<O: Operation, W: Word>(
    gate: Gate,
    route: Route,
    operands: Operands<W>,
) -> Option<W> {
    Some(match route {
        Route::Template { address } => {
            macro_rules! emit {
                ($form:ident: $text:expr, $($operand:tt)*) => {{
                    // SAFETY: the commit runs only on the area's own CPU while nobody holds it.
                    unsafe {
                        on_open_area!($form: gate, [$text], offset = in(reg) address, $($operand)*)
                    };
                }};
            }
            instruction!(O, W, operands, emit, "[{base} + {offset}]", "")
        }
        Route::Block { block, ready, offset } => {
            macro_rules! emit {
                ($form:ident: $text:expr, $($operand:tt)*) => {{
                    // SAFETY: as above, and only once the copy exists.
                    unsafe {
                        on_open_area!(
                            $form: gate,
                            [
                                "mov {base}, [{base} + {entry}]",
                                "test {base}, {base}",
                                "jz 5f",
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
            instruction!(O, W, operands, emit, "[{base} + {offset}]", "")
        }
    })
}

/// # Safety
///
/// `gate` is as its fields say.
#[inline(always)]
pub(crate) unsafe fn claim_open(gate: Gate) -> Option<NonNull<u8>> {
    // SAFETY: the commit runs only on the area's own CPU while nobody holds it.
    Some(unsafe { on_open_area!(result: gate, ["mov qword ptr [{base} + {holds}], 1"],) })
}

#[inline]
pub(crate) fn claim(block: &Block, cpu: u32, stop: &AtomicBool, holds: &AtomicUsize) -> bool {
    // SAFETY: each access goes through a reference to atomics, at their width.
    unsafe {
        sequence!(
            block,
            [
                "cmp [{block} + 4], {cpu:e}",
                "jne 5f",
                "cmp byte ptr [{stop}], 0",
                "jne 5f",
                "cmp qword ptr [{holds}], 0",
                "jne 5f",
                "mov qword ptr [{holds}], 1"
            ],
            "jmp {miss}",
            base = out(reg) _,
            cpu = in(reg) cpu,
            stop = in(reg) stop,
            holds = in(reg) holds,
            miss = label { return false },
        );
    }
    true
}

pub(crate) fn thread_pointer() -> *mut u8 {
    let pointer;
    // SAFETY: the ELF TLS ABI keeps the thread pointer at `fs:0`.
    unsafe { asm!("mov {}, fs:[0]", out(reg) pointer, options(nostack, readonly)) };
    pointer
}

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
            options(nostack, readonly),
        );
    }
    (offset, size)
}
