//! Taking and dropping guards, and operations without one.

use crate::word::atomic::AtomicUsize;
use crate::word::atomic::Ordering::Relaxed;
use core::marker::PhantomData;

use super::{preempt, state};
use crate::arch::{self, cpu};
use crate::backend::copies::Copies;
use crate::memory::Area;
use crate::word::op::{self, Operands, Operation};
use crate::word::types::Scalar;

/// One unit of the preemption count.
pub(crate) struct Hold(PhantomData<*mut ()>);

impl Hold {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        state::debug_assert_started();
        preempt::disable();
        Self(PhantomData)
    }

    #[inline(always)]
    pub(crate) fn try_new() -> Option<Self> {
        Some(Self::new())
    }

    #[inline(always)]
    pub(crate) fn area(&self) -> Area {
        current_area()
    }
}

impl Drop for Hold {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: `new` disabled preemption once.
        unsafe { preempt::enable() };
    }
}

#[inline(always)]
pub(crate) fn current_area() -> Area {
    // SAFETY: the kernel promises to start a CPU before it uses per-CPU data there.
    unsafe { Area::from_base(cpu::base()) }
}

/// One unit of the CPU's count of masks. The count is per CPU, not saved in each guard, so that
/// guards may drop in any order.
pub(crate) struct Mask(PhantomData<*mut ()>);

impl Mask {
    /// # Safety
    ///
    /// The result is dropped before the hold.
    #[inline]
    pub(crate) unsafe fn new(hold: &Hold) -> Self {
        let was_enabled = cpu::mask_interrupts();
        let state = state::of(hold.area());
        let masks = state.masks.load(Relaxed);
        // It cannot wrap before the preemption count does.
        state.masks.store(masks + 1, Relaxed);
        if masks == 0 {
            state.was_enabled.store(was_enabled, Relaxed);
        }
        Self(PhantomData)
    }
}

impl Drop for Mask {
    #[inline]
    fn drop(&mut self) {
        let state = state::of(current_area());
        let masks = state.masks.load(Relaxed) - 1;
        state.masks.store(masks, Relaxed);
        if masks == 0 && state.was_enabled.load(Relaxed) {
            // SAFETY: this was the last mask, and the first found interrupts enabled.
            unsafe { cpu::unmask_interrupts() };
        }
    }
}

/// Applies `O` to this CPU's copy.
#[inline(always)]
pub(crate) fn this_cpu<O: Operation, W: Scalar>(
    copies: &(impl Copies<W> + ?Sized),
    operands: Operands<W>,
) -> W {
    state::debug_assert_started();
    // SAFETY: this CPU has been started, and the route leads to a `Local<W>`.
    if let Some(found) =
        copies.route().and_then(|route| unsafe { cpu::apply::<O, W>(route, operands) })
    {
        return found;
    }
    let hold = Hold::new();
    // SAFETY: the hold keeps the task on the CPU that owns this copy.
    unsafe { arch::local::apply::<O, W>(copies.word(hold.area()), operands) }
}

/// Sets `flag` to 1, and tells whether it was 0.
///
/// # Safety
///
/// Only the owner of the flag's area writes it, and the caller is that owner.
#[inline]
pub(crate) unsafe fn set_flag(flag: &AtomicUsize) -> bool {
    // It takes one step, because `on_each_cpu` runs safe code as a handler. Between a load and a
    // store, that could set the flag and leak what it protects.
    // SAFETY: no other CPU writes the flag.
    unsafe {
        arch::local::apply::<op::CompareSwap, usize>(flag, Operands { value: 1, expected: 0 }) == 0
    }
}
