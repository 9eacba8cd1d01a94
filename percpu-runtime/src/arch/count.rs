//! The count of guards, where no one instruction can both find it and change it.
//!
//! The comments here are also the contract for `x86_64/count.rs`. Each function is a compiler
//! barrier, and needs a CPU that has been started.

use super::cpu_words::{CPU_WORDS, NOTHING_PENDING};
use super::native::cpu;
use crate::memory::Area;
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::{AtomicUsize, compiler_fence};

/// Adds one to the word of the CPU that the task is on when that happens.
///
/// # Safety
///
/// This CPU has been started.
#[cfg(not(kernel_preempt))]
#[inline(always)]
pub(crate) unsafe fn raise() {
    // SAFETY: the caller says so, and the task cannot move.
    cpu::pinned(|| unsafe { raise_pinned() });
}

/// # Safety
///
/// This CPU has been started, and the task cannot leave it.
#[inline(always)]
pub(crate) unsafe fn raise_pinned() {
    // SAFETY: the caller says so.
    let before = unsafe { word() }.fetch_add(1, Relaxed);
    compiler_fence(SeqCst);
    // With 32 bits, a loop that forgets guards could carry the count round to zero.
    assert!(
        usize::BITS == 64 || before & !NOTHING_PENDING < NOTHING_PENDING / 2,
        "too many guards were forgotten"
    );
}

/// Takes one from the word, and tells whether it reached zero.
///
/// # Safety
///
/// It undoes one raise, and the task has stayed on its CPU.
#[inline(always)]
pub(crate) unsafe fn lower() -> bool {
    compiler_fence(SeqCst);
    // SAFETY: the raise needed a started CPU.
    let before = unsafe { word() }.fetch_sub(1, Relaxed);
    compiler_fence(SeqCst);
    before == 1
}

/// # Safety
///
/// This CPU has been started.
#[inline(always)]
unsafe fn word() -> &'static AtomicUsize {
    // SAFETY: a started CPU has the base of an area.
    &unsafe { Area::from_base(cpu::base()) }.get(&CPU_WORDS).preempt
}
