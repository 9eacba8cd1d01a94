//! The library's own preemption count.
//!
//! Each function rests on the kernel's promise to start a CPU before it uses per-CPU data there.

use super::state;
use crate::arch::cpu_words::{CPU_WORDS, NOTHING_PENDING};
use crate::arch::{count, cpu, hooks};
use crate::word::atomic::AtomicUsize;
use crate::word::atomic::Ordering::Relaxed;

#[inline(always)]
pub(super) fn disable() {
    // SAFETY: this CPU has been started.
    unsafe { count::raise() };
}

/// # Safety
///
/// It undoes one [`disable`].
#[inline(always)]
pub(super) unsafe fn enable() {
    // SAFETY: the caller says so.
    if unsafe { count::lower() } {
        reschedule();
    }
}

/// With interrupts masked this may be a handler, or the inside of the scheduler. The request
/// then stays for the kernel to take.
#[cold]
#[inline(never)]
fn reschedule() {
    if cpu::mask_interrupts() {
        if take_reschedule_request() {
            (hooks::get().reschedule)();
        }
        // SAFETY: they were enabled on entry.
        unsafe { cpu::unmask_interrupts() };
    }
}

fn with_word<R>(f: impl FnOnce(&AtomicUsize) -> R) -> R {
    cpu::pinned(|| f(&state::current_area().get(&CPU_WORDS).preempt))
}

pub(crate) fn may_preempt() -> bool {
    !state::has_guard()
}

pub(crate) fn request_reschedule() {
    with_word(|word| word.fetch_and(!NOTHING_PENDING, Relaxed));
}

pub(crate) fn take_reschedule_request() -> bool {
    with_word(|word| word.compare_exchange(0, NOTHING_PENDING, Relaxed, Relaxed).is_ok())
}
