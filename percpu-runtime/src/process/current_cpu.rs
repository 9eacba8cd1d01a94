//! How a thread that runs no sequences learns its CPU. A wrong answer costs only speed.

use super::thread::{self, Thread};
use super::{os, rarely, rseq};
use crate::arch::cpu_number;
use crate::word::atomic::AtomicU8;
use crate::word::atomic::Ordering::Relaxed;

/// glibc's rseq block, or else the system's function.
const SYSTEM: u8 = 0;
/// An instruction that reads the number which Linux leaves in the processor.
const INSTRUCTION: u8 = 1;
/// The system's function is a system call, so each answer serves many uses.
const REMEMBERED: u8 = 2;

static SOURCE: AtomicU8 = AtomicU8::new(SYSTEM);
protect!(SOURCE);

/// For the start-up of a portable process.
pub(super) fn choose_source() {
    let source = match rseq::cpu_by_libc() {
        Some(_) => SYSTEM,
        None if os::is_asking_for_cpu_slow() => REMEMBERED,
        None if cpu_number::checked() == Some(os::current_cpu()) => INSTRUCTION,
        None => SYSTEM,
    };
    SOURCE.store(source, Relaxed);
}

/// The CPU that the thread is probably on, if it is a portable one and that takes no call.
#[inline(always)]
pub(super) fn without_call(_thread: &Thread) -> Option<usize> {
    #[cfg(has_rseq)]
    {
        // SAFETY: it is null or this thread's block, which lives as long as the thread.
        if let Some(block) = unsafe { _thread.libc_block.load(Relaxed).as_ref() } {
            return Some(block.cpu_or_any());
        }
        rarely();
        if _thread.is_portable() && near!(SOURCE).load(Relaxed) == INSTRUCTION {
            // SAFETY: start-up chooses the instruction only if it has worked.
            return unsafe { cpu_number::read() }.map(|cpu| cpu as usize);
        }
    }
    None
}

/// The CPU that the thread is probably on, if it is a portable one.
#[inline(always)]
pub(super) fn of(thread: &Thread) -> Option<usize> {
    without_call(thread).or_else(|| thread.is_portable().then(likely))
}

/// The CPU that this thread is probably on.
#[inline(always)]
pub(super) fn likely() -> usize {
    if near!(SOURCE).load(Relaxed) == REMEMBERED {
        rarely();
        return thread::recent_cpu() as usize;
    }
    os::current_cpu() as usize
}
