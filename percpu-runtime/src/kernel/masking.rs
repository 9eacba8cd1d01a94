//! The depth of masking, which `IrqGuard` shares with the kernel.
//!
//! It is kept for each CPU, not saved in each guard, so that guards may drop in any order. With
//! `percpu_mask="kernel"` the kernel keeps it, and these call its `Masking`.

use super::IS_PROCESS;
use super::state::{self, Hook};
use crate::arch::{cpu, hooks};
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::compiler_fence;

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
    if IS_PROCESS {
        return;
    }
    if cfg!(kernel_mask) {
        state::call_hook(Hook::Mask, hooks::get().mask);
        return compiler_fence(SeqCst);
    }
    let was_enabled = cpu::mask_interrupts();
    let state = state::of(state::current_area());
    let masks = state.masks.load(Relaxed);
    assert!(usize::BITS == 64 || masks < usize::MAX, "interrupts were masked too many times");
    state.masks.store(masks + 1, Relaxed);
    // A handler that masking lets in writes the flag if it finds the depth at zero.
    compiler_fence(SeqCst);
    if masks == 0 {
        state.was_enabled.store(was_enabled, Relaxed);
    }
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
    if IS_PROCESS {
        return;
    }
    if cfg!(kernel_mask) {
        compiler_fence(SeqCst);
        // SAFETY: it undoes one call of the kernel's `mask`.
        state::call_hook(Hook::Unmask, || unsafe { (hooks::get().unmask)() });
    } else if lower_depth() {
        // SAFETY: this was the last mask, and the first found interrupts enabled.
        unsafe { cpu::unmask_interrupts() };
    }
}

/// Takes one from the depth, and leaves interrupts masked. It tells whether [`unmask_interrupts`]
/// would have enabled them.
///
/// It ends a section that the processor itself will end: at a task switch, at a halt that unmasks
/// as it waits, or on the return to user mode. A build with the kernel's own
/// [`Masking`](super::Masking) does not have it.
///
/// # Safety
///
/// It undoes one [`mask_interrupts`] on this CPU, with no task switch in between.
///
/// ```
/// use percpu_runtime::kernel;
/// # fn has_work() -> bool { false }
/// # fn unmask_and_halt() {}
///
/// kernel::mask_interrupts();
/// if has_work() {
///     // SAFETY: it undoes the call above.
///     unsafe { kernel::unmask_interrupts() };
/// } else {
///     // SAFETY: it undoes the call above. The idle task holds no guard, so the halt may unmask.
///     unsafe { kernel::end_masked_section() };
///     unmask_and_halt();
/// }
/// ```
#[cfg(not(kernel_mask))]
#[inline]
pub unsafe fn end_masked_section() -> bool {
    !IS_PROCESS && lower_depth()
}

/// Tells whether that was the last mask, and the first found interrupts enabled.
#[inline]
fn lower_depth() -> bool {
    let state = state::of(state::current_area());
    let masks = state.masks.load(Relaxed);
    debug_assert!(masks != 0, "interrupts were unmasked more often than they were masked");
    let was_enabled = state.was_enabled.load(Relaxed);
    compiler_fence(SeqCst);
    state.masks.store(masks.wrapping_sub(1), Relaxed);
    masks == 1 && was_enabled
}
