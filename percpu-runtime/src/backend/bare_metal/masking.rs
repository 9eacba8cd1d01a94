//! The library's own depth of masking. It is kept for each CPU, not saved in each guard, so that
//! guards may drop in any order.

use super::state;
use crate::arch::cpu;
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::compiler_fence;

#[inline]
pub(crate) fn mask() {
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

/// # Safety
///
/// It undoes one [`mask`] on this CPU.
#[inline]
pub(crate) unsafe fn unmask() {
    let state = state::of(state::current_area());
    let masks = state.masks.load(Relaxed);
    debug_assert!(masks != 0, "interrupts were unmasked more often than they were masked");
    let was_enabled = state.was_enabled.load(Relaxed);
    compiler_fence(SeqCst);
    state.masks.store(masks.wrapping_sub(1), Relaxed);
    if masks == 1 && was_enabled {
        // SAFETY: this was the last mask, and the first found interrupts enabled.
        unsafe { cpu::unmask_interrupts() };
    }
}
