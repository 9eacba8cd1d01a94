//! The count of guards, and what a kernel's scheduler asks of it. Each call needs a started CPU.
//!
//! With `percpu_preempt="kernel"` a guard also raises the kernel's own count, and that decides when
//! tasks switch. The library still counts its guards, as the kernel's is raised in each switch too.

use super::state::{self, Hook};
use crate::arch::cpu::{self, CPU_WORDS, NOTHING_PENDING};
use crate::arch::hooks;
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::{AtomicUsize, compiler_fence};

#[inline(always)]
pub(super) fn disable() {
    state::debug_assert_started();
    if cfg!(kernel_preempt) {
        state::call_hook(Hook::Disable, hooks::get().disable_preemption);
        compiler_fence(SeqCst);
        // SAFETY: the kernel promises a started CPU, and has just pinned the task.
        unsafe { cpu::add_guard_pinned() };
    } else {
        // SAFETY: the kernel promises a started CPU.
        unsafe { cpu::add_guard() };
    }
}

/// # Safety
///
/// It undoes one [`disable`].
#[inline(always)]
pub(super) unsafe fn enable() {
    // SAFETY: `disable` added a guard, which has kept the task on this CPU.
    let is_switch_due = unsafe { cpu::remove_guard() };
    if cfg!(kernel_preempt) {
        // SAFETY: it undoes one call of the kernel's `disable`.
        state::call_hook(Hook::Enable, || unsafe { (hooks::get().enable_preemption)() });
    } else if is_switch_due {
        reschedule();
    }
}

/// In a handler, or inside the scheduler, the request stays for the kernel to take.
#[cold]
#[inline(never)]
fn reschedule() {
    if cpu::mask_interrupts() {
        if !is_in_unmasked_handler() && take_request() {
            (hooks::get().reschedule)();
        }
        // SAFETY: they were enabled on entry.
        unsafe { cpu::unmask_interrupts() };
    }
}

/// Each other handler that the library knows of starts with interrupts masked.
fn is_in_unmasked_handler() -> bool {
    #[cfg(machine_mode)]
    if state::of(state::current_area()).has_resumable_nmis.load(Relaxed) {
        // SAFETY: `start_cpu` found the register on this hart.
        return unsafe { cpu::is_in_resumable_nmi() };
    }
    false
}

#[inline]
fn with_count<R>(f: impl FnOnce(&AtomicUsize) -> R) -> R {
    cpu::pinned(|| f(&state::current_area().get(&CPU_WORDS).guards))
}

#[inline]
fn take_request() -> bool {
    with_count(|count| count.compare_exchange(0, NOTHING_PENDING, Relaxed, Relaxed).is_ok())
}

/// Whether one of the library's guards lives on this CPU, or in a process on this thread.
#[inline]
pub(super) fn has_guard() -> bool {
    #[cfg(not(bare_metal))]
    if super::IS_PROCESS {
        return crate::backend::has_guard();
    }
    with_count(|count| count.load(Relaxed)) & !NOTHING_PENDING != 0
}

/// Whether no guard is held on this CPU. A scheduler must not switch tasks unless this is true.
///
/// ```
/// use percpu_runtime::{PreemptGuard, kernel};
///
/// assert!(kernel::may_preempt());
/// PreemptGuard::scope(|_| assert!(!kernel::may_preempt()));
/// ```
#[doc(alias = "preemptible")]
#[inline]
pub fn may_preempt() -> bool {
    if cfg!(all(kernel_preempt, bare_metal)) {
        (hooks::get().is_preemptible)()
    } else {
        !has_guard()
    }
}

/// Panics if a guard lives on this CPU. Call it on the scheduler's path, just before each switch.
///
/// It is a load and a test, with interrupts masked for that long. Only this library's guards count,
/// so the scheduler may have raised its own [`Preemption`](super::Preemption) count. In a process it
/// asks about the calling thread, for a scheduler of coroutines.
///
/// ```should_panic
/// let _guard = percpu_runtime::PreemptGuard::new();
/// percpu_runtime::kernel::check_switch();
/// ```
#[inline]
#[track_caller]
pub fn check_switch() {
    assert!(
        !has_guard(),
        "a task switch came while a per-CPU guard lives; drop each guard before a yield or a sleep"
    );
}

/// Asks for a task switch on this CPU, as a timer handler does when a time slice ends.
///
/// The request stays until [`take_reschedule_request`] takes it, or until the last guard drops
/// with interrupts enabled, which calls [`Kernel::reschedule`](super::Kernel::reschedule). A build
/// with the kernel's own [`Preemption`](super::Preemption) has neither function.
#[cfg(not(kernel_preempt))]
#[doc(alias = "set_need_resched")]
#[inline]
pub fn request_reschedule() {
    if !super::IS_PROCESS {
        with_count(|count| count.fetch_and(!NOTHING_PENDING, Relaxed));
    }
}

/// Takes the pending request, if there is one and no guard is held.
///
/// Call it at the end of each interrupt, and switch tasks if it returns true.
///
/// ```
/// use percpu_runtime::kernel;
/// # fn switch_tasks() {}
///
/// fn on_timer_interrupt() {
///     kernel::request_reschedule();
///     if kernel::take_reschedule_request() {
///         switch_tasks();
///     }
/// }
/// # on_timer_interrupt();
/// ```
#[cfg(not(kernel_preempt))]
#[must_use = "the request is gone, so the caller must switch tasks"]
#[inline]
pub fn take_reschedule_request() -> bool {
    !super::IS_PROCESS && take_request()
}
