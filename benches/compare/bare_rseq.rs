//! The limit: the shortest correct rseq add. It has no bounds check and knows no guards.

use std::arch::asm;
use std::sync::atomic::AtomicU64;

use crossbeam_utils::CachePadded;

unsafe extern "C" {
    safe static __rseq_offset: isize;
    safe static __rseq_size: u32;
}

/// Room for Linux's greatest number of CPUs, 128 bytes apart.
static COUNTS: [CachePadded<AtomicU64>; 8192] = [const { CachePadded::new(AtomicU64::new(0)) }; _];

/// The calling thread's rseq block.
#[derive(Clone, Copy)]
pub struct Block(*mut u8);

impl Block {
    pub fn of_this_thread() -> Self {
        assert!(
            __rseq_size > 0,
            "the benchmark needs the rseq registration of glibc 2.35 or later"
        );
        let thread: *mut u8;
        // SAFETY: `fs:0` holds the thread pointer.
        unsafe { asm!("mov {}, fs:[0]", out(reg) thread, options(nostack, readonly)) };
        Self(thread.wrapping_offset(__rseq_offset))
    }

    #[inline(always)]
    pub fn add(self, amount: u64) {
        // SAFETY: the block is this thread's, and the commit touches this CPU's count alone.
        unsafe {
            asm!(
                ".pushsection .data.rel.ro.bare_rseq, \"aw\"",
                ".balign 32",
                "2: .long 0, 0",
                ".quad 4f, 5f - 4f, 6f",
                ".popsection",
                "3: lea {cpu}, [rip + 2b]",
                "mov [{block} + 8], {cpu}",
                "4: mov {cpu:e}, [{block} + 4]",
                "shl {cpu}, 7",
                "add [{counts} + {cpu}], {amount}",
                "5:",
                ".pushsection .text.unlikely.bare_rseq, \"ax\"",
                ".long 0x53053053",
                "6: jmp 3b",
                ".popsection",
                block = in(reg) self.0,
                counts = in(reg) COUNTS.as_ptr(),
                amount = in(reg) amount,
                cpu = out(reg) _,
                options(nostack),
            );
        }
    }
}
