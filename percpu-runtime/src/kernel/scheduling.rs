//! What a kernel's scheduler, handlers and critical sections call. Each needs a started CPU.

use crate::backend::kernel as backend;

/// Whether no guard is held on this CPU. A scheduler must not switch tasks unless this is true.
///
/// ```
/// use percpu_runtime::{PreemptGuard, kernel};
///
/// assert!(kernel::may_preempt());
/// PreemptGuard::scope(|_| assert!(!kernel::may_preempt()));
/// ```
#[doc(alias = "preemptible")]
pub fn may_preempt() -> bool {
    backend::may_preempt()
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
        !backend::has_guard(),
        "a task switch came while a per-CPU guard lives; drop each guard before a yield or a sleep"
    );
}

/// Asks for a task switch on this CPU, as a timer handler does when a time slice ends.
///
/// The request stays until [`take_reschedule_request`] takes it, or until the last guard drops
/// with interrupts enabled, which calls [`Kernel::reschedule`](super::Kernel::reschedule). A build with the kernel's own
/// [`Preemption`](super::Preemption) has neither function.
#[cfg(not(kernel_preempt))]
#[doc(alias = "set_need_resched")]
pub fn request_reschedule() {
    backend::request_reschedule();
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
pub fn take_reschedule_request() -> bool {
    backend::take_reschedule_request()
}

/// Runs the function that another CPU's [`on_each_cpu`](crate::on_each_cpu) has posted, if any.
///
/// Call it from the interrupt that [`Kernel::send_ipi`](super::Kernel::send_ipi) raises, after acknowledging that. The
/// function takes an [`IrqGuard`](crate::IrqGuard).
pub fn handle_ipi() {
    backend::handle_ipi();
}

/// Masks interrupts, and adds one to the depth that each [`IrqGuard`](crate::IrqGuard) on this CPU
/// shares. It leaves the preemption count alone.
///
/// A kernel builds its own masking on it, so that the two may end in any order.
/// [`Masking`](super::Masking) is the other way round.
///
/// ```
/// use percpu_runtime::{IrqGuard, kernel};
///
/// fn without_interrupts<R>(f: impl FnOnce() -> R) -> R {
///     kernel::mask_interrupts();
///     let result = f();
///     // SAFETY: it undoes the call above, and `f` switches no task.
///     unsafe { kernel::unmask_interrupts() };
///     result
/// }
///
/// let guard = without_interrupts(IrqGuard::new); // they stay masked until this drops
/// ```
#[doc(alias = "push_off")]
#[inline]
pub fn mask_interrupts() {
    backend::mask();
}

/// Takes one from the depth. At zero, interrupts go back to how they were.
///
/// # Safety
///
/// It undoes one [`mask_interrupts`] on this CPU, with no task switch in between: the depth and the
/// saved flag are the CPU's. A scheduler masks by its own means for the switch, as no guard lives then.
#[doc(alias = "pop_off")]
#[inline]
pub unsafe fn unmask_interrupts() {
    // SAFETY: the terms are the same.
    unsafe { backend::unmask() };
}
