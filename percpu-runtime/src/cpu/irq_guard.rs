//! The guard that also keeps interrupts out.

use core::fmt;
use core::ops::Deref;

use super::preempt_guard::PreemptGuard;
use crate::backend::Mask;
use crate::memory::Area;

/// A [`PreemptGuard`] that also keeps interrupts out, so that a `Cell` is safe to use.
///
/// Nothing keeps out an NMI or a signal, so their handlers must not take one. That is a term of
/// the `unsafe` code that installs them. In a process it costs what a `PreemptGuard` costs.
///
/// Guards of both kinds nest, and may drop in any order. Interrupts go back to how they were when
/// the last `IrqGuard` drops.
///
/// ```
/// use core::cell::Cell;
/// use percpu_runtime::{IrqGuard, per_cpu};
///
/// #[per_cpu]
/// static DEPTH: Cell<u32> = Cell::new(0);
///
/// let guard = IrqGuard::new();
/// DEPTH.borrow(&guard).set(1);
/// assert_eq!(DEPTH.borrow(&guard).get(), 1);
/// ```
#[doc(alias = "local_irq_save")]
#[must_use = "the guard protects nothing once it is dropped; bind it to a name"]
pub struct IrqGuard {
    // It drops first, so that a pending task switch finds interrupts enabled.
    mask: Mask,
    guard: PreemptGuard,
}

impl IrqGuard {
    /// Takes a guard on the current CPU, and masks its interrupts.
    #[expect(clippy::new_without_default, reason = "taking a guard is an act, not a default value")]
    #[inline]
    pub fn new() -> Self {
        Self::masking(PreemptGuard::new())
    }

    /// As [`new`](Self::new), but gives `None` where [`PreemptGuard::try_new`] does.
    ///
    /// ```
    /// if let Some(guard) = percpu_runtime::IrqGuard::try_new() {
    ///     println!("running as CPU {}", guard.cpu());
    /// }
    /// ```
    #[must_use = "the guard protects nothing once it is dropped; bind it to a name"]
    #[inline]
    pub fn try_new() -> Option<Self> {
        PreemptGuard::try_new().map(Self::masking)
    }

    /// A guard for code that the kernel has masked by its own means, such as a handler.
    ///
    /// It costs what [`PreemptGuard::assume`] costs. A debug build also checks the mask.
    ///
    /// # Safety
    ///
    /// As for [`PreemptGuard::assume`], and interrupts stay masked while the guard lives. The caller
    /// is no NMI or signal handler.
    ///
    /// ```
    /// use core::cell::Cell;
    /// use percpu_runtime::{IrqGuard, per_cpu};
    ///
    /// #[per_cpu]
    /// static LAST_VECTOR: Cell<u8> = Cell::new(0);
    ///
    /// // SAFETY: the processor masks interrupts while a handler runs.
    /// let guard = unsafe { IrqGuard::assume() };
    /// LAST_VECTOR.borrow(&guard).set(32);
    /// ```
    #[inline(always)]
    pub unsafe fn assume() -> Self {
        // SAFETY: the terms are the same.
        unsafe { Self { guard: PreemptGuard::assume(), mask: Mask::assume() } }
    }

    /// The area, for a caller that rests on the mask.
    #[inline(always)]
    pub(crate) fn masked_area(&self) -> Area {
        self.mask.debug_assert_in_force();
        self.guard.area()
    }

    #[inline]
    fn masking(guard: PreemptGuard) -> Self {
        // SAFETY: fields drop in the order of their declaration.
        Self { mask: unsafe { Mask::new(&guard.hold) }, guard }
    }

    /// Runs `f` inside a guard.
    ///
    /// ```
    /// let cpu = percpu_runtime::IrqGuard::scope(|guard| guard.cpu());
    /// println!("that ran as CPU {cpu}");
    /// ```
    #[inline]
    pub fn scope<R>(f: impl FnOnce(&Self) -> R) -> R {
        f(&Self::new())
    }
}

impl Deref for IrqGuard {
    type Target = PreemptGuard;

    #[inline]
    fn deref(&self) -> &PreemptGuard {
        &self.guard
    }
}

impl fmt::Debug for IrqGuard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IrqGuard").field("cpu", &self.cpu()).finish()
    }
}
