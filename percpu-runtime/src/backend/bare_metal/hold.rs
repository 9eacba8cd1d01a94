//! Taking and dropping guards.

use core::marker::PhantomData;

use super::{masking, preempt, state};
use crate::arch;
use crate::memory::Area;
use crate::word::atomic::AtomicUsize;
use crate::word::op::{self, Operands};

/// One unit of the preemption count, or the kernel's word that the task is pinned.
pub(crate) struct Hold {
    /// It is known where the guard is made, so the compiler leaves no test of it there.
    is_counted: bool,
    /// Where an assumed guard was made. The library cannot see how a kernel pins its tasks.
    #[cfg(debug_assertions)]
    pinned_to: Option<Area>,
    _same_task: PhantomData<*mut ()>,
}

impl Hold {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        state::debug_assert_started();
        preempt::disable();
        Self {
            is_counted: true,
            #[cfg(debug_assertions)]
            pinned_to: None,
            _same_task: PhantomData,
        }
    }

    /// # Safety
    ///
    /// No task switch happens on this CPU while the result lives.
    #[inline(always)]
    pub(crate) unsafe fn assume() -> Self {
        state::debug_assert_started();
        Self {
            is_counted: false,
            #[cfg(debug_assertions)]
            pinned_to: Some(state::current_area()),
            _same_task: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn try_new() -> Option<Self> {
        Some(Self::new())
    }

    #[inline(always)]
    pub(crate) fn area(&self) -> Area {
        let area = state::current_area();
        #[cfg(debug_assertions)]
        assert!(
            self.pinned_to.is_none_or(|pinned_to| pinned_to == area),
            "the task has left the CPU of an assumed guard; take the guard with `new` instead"
        );
        area
    }
}

impl Drop for Hold {
    #[inline(always)]
    fn drop(&mut self) {
        if self.is_counted {
            // SAFETY: `new` disabled preemption once.
            unsafe { preempt::enable() };
        }
    }
}

/// One unit of the CPU's depth of masking, or the kernel's word that interrupts are masked.
pub(crate) struct Mask {
    is_counted: bool,
    _same_task: PhantomData<*mut ()>,
}

impl Mask {
    /// # Safety
    ///
    /// The result is dropped before the hold.
    #[inline]
    pub(crate) unsafe fn new(_: &Hold) -> Self {
        masking::mask();
        Self { is_counted: true, _same_task: PhantomData }
    }

    /// # Safety
    ///
    /// Interrupts stay masked while the result lives.
    #[inline(always)]
    pub(crate) unsafe fn assume() -> Self {
        debug_assert!(
            state::is_masked(),
            "an `IrqGuard` was assumed where interrupts are enabled; take one with `new` instead"
        );
        Self { is_counted: false, _same_task: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn debug_assert_in_force(&self) {
        debug_assert!(
            state::is_masked(),
            "interrupts were unmasked while an `IrqGuard` lives; \
             let the kernel's masking share its depth, as `kernel::Masking` describes"
        );
    }
}

impl Drop for Mask {
    #[inline(always)]
    fn drop(&mut self) {
        // A check that fails leaves interrupts masked, so it passes while the panic unwinds.
        self.debug_assert_in_force();
        if self.is_counted {
            // SAFETY: `new` masked once.
            unsafe { masking::unmask() };
        }
    }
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
