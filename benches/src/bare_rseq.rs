//! The limit: the shortest correct rseq add, push and pop. They check no CPU number against a bound,
//! and know no guards.

use std::arch::asm;
use std::cell::UnsafeCell;

unsafe extern "C" {
    safe static __rseq_offset: isize;
    safe static __rseq_size: u32;
}

/// Whether glibc registers rseq, without which these sequences lose updates.
pub fn is_registered() -> bool {
    __rseq_size > 0
}

const DEPTH: usize = 14;

/// One CPU's count, then its stack's length, then the items.
#[repr(C, align(128))]
struct Line(UnsafeCell<[u64; 2 + DEPTH]>);

// SAFETY: only a CPU's own sequences touch its line.
unsafe impl Sync for Line {}

/// Room for Linux's greatest number of CPUs.
static LINES: [Line; 8192] = [const { Line(UnsafeCell::new([0; 2 + DEPTH])) }; 8192];

/// Runs the body as a sequence, with this CPU's line at `[{lines} + {cpu}]`. The benchmark has
/// checked that glibc registers rseq.
macro_rules! sequence {
    ([$($body:literal),+], $($operand:tt)*) => {
        asm!(
            ".pushsection .data.rel.ro.bare_rseq, \"aw\"",
            ".balign 32",
            "2: .long 0, 0",
            ".quad 4f, 5f - 4f, 6f",
            ".popsection",
            "3: lea {cpu}, [rip + 2b]",
            "mov fs:[{block} + 8], {cpu}",
            "4: mov {cpu:e}, fs:[{block} + 4]",
            "shl {cpu}, 7",
            $($body,)+
            "5:",
            ".pushsection .text.unlikely.bare_rseq, \"ax\"",
            ".long 0x53053053",
            "6: jmp 3b",
            ".popsection",
            block = in(reg) __rseq_offset,
            lines = in(reg) LINES.as_ptr(),
            cpu = out(reg) _,
            $($operand)*
            options(nostack),
        )
    };
}

/// Adds one to this CPU's count.
#[inline(always)]
pub fn increment() {
    // SAFETY: the commit touches this CPU's line alone.
    unsafe { sequence!(["inc qword ptr [{lines} + {cpu}]"],) };
}

/// Puts `item` on this CPU's stack, unless that is full.
#[inline(always)]
pub fn push(item: usize) {
    // SAFETY: the sequence touches this CPU's line alone, and checks the length.
    unsafe {
        sequence!(
            [
                "add {cpu}, {lines}",
                "mov {len}, [{cpu} + 8]",
                "cmp {len}, {depth}",
                "jae 5f",
                "mov [{cpu} + 8 * {len} + 16], {item}",
                "inc {len}",
                "mov [{cpu} + 8], {len}"
            ],
            len = out(reg) _,
            depth = const DEPTH,
            item = in(reg) item,
        );
    }
}

/// The top of this CPU's stack, or 0.
#[inline(always)]
pub fn pop() -> usize {
    let item;
    // SAFETY: the sequence touches this CPU's line alone, and checks the length.
    unsafe {
        sequence!(
            [
                "add {cpu}, {lines}",
                "xor {item:e}, {item:e}",
                "mov {len}, [{cpu} + 8]",
                "sub {len}, 1",
                "jb 5f",
                "mov {item}, [{cpu} + 8 * {len} + 16]",
                "mov [{cpu} + 8], {len}"
            ],
            len = out(reg) _,
            item = out(reg) item,
        );
    }
    item
}
