//! The library's own preemption count.
//!
//! Each function rests on the kernel's promise to start a CPU before it uses per-CPU data there.

use crate::word::atomic::Ordering::Relaxed;

use super::state::{debug_assert_started, masked};
use crate::arch::cpu;
use crate::arch::cpu_words::{self, CpuWords, NOTHING_PENDING};
use crate::arch::hooks;

#[inline(always)]
pub(super) fn disable() {
    // SAFETY: this CPU has been started.
    unsafe { cpu::preempt::raise() };
}

/// # Safety
///
/// It undoes one [`disable`].
#[inline(always)]
pub(super) unsafe fn enable() {
    // SAFETY: the caller says so.
    if unsafe { cpu::preempt::lower() } {
        reschedule();
    }
}

/// With interrupts masked this may be a handler, or the inside of the scheduler. The request
/// then stays for the kernel to take.
#[cold]
#[inline(never)]
fn reschedule() {
    masked(|was_enabled| {
        if was_enabled && take_reschedule_request() {
            (hooks::get().reschedule)();
        }
    });
}

fn with_words<R>(f: impl FnOnce(&CpuWords) -> R) -> R {
    debug_assert_started();
    // SAFETY: this CPU has been started, and with interrupts masked the task stays on it.
    masked(|_| f(unsafe { cpu_words::current() }))
}

pub(crate) fn may_preempt() -> bool {
    with_words(|words| words.preempt.load(Relaxed) & !NOTHING_PENDING == 0)
}

pub(crate) fn request_reschedule() {
    with_words(|words| words.preempt.fetch_and(!NOTHING_PENDING, Relaxed));
}

pub(crate) fn take_reschedule_request() -> bool {
    with_words(|words| words.preempt.compare_exchange(0, NOTHING_PENDING, Relaxed, Relaxed).is_ok())
}
