//! The two guards, which make a task the owner of a CPU's area.

use core::fmt;
use core::ops::Deref;

use crate::backend::{RawGuard, RawMask};
use crate::layout::area::{Area, CpuId};

/// While one lives, no other task uses this CPU's data. Interrupt, NMI and signal handlers may.
///
/// Guards nest, and nested guards share one CPU. They may drop in any order. Taking one never
/// blocks.
///
/// A guard belongs to its thread, not to a task that the thread runs. The compiler keeps one out of
/// a future that must be `Send`. Any other future can hold one across `.await`: that is sound, but
/// the thread's other tasks then share the guard's CPU, and `on_each_cpu` waits for it. A stackful
/// coroutine that can move between threads must hold none across a yield, as for any type that is
/// not `Send`.
///
/// In a process, the thread may sleep or move while it holds a guard, and keeps its area. Other
/// threads then use spares, which take memory. Forgetting a guard is sound, but its area stays
/// claimed for ever. So does, in a forked child, an area that another thread held at the fork.
///
/// A signal handler may take one, and must drop it before it returns. That is a term of the
/// `unsafe` code that installs the handler.
///
/// ```
/// use percpu_runtime::PreemptGuard;
///
/// let outer = PreemptGuard::new();
/// let inner = PreemptGuard::new();
/// assert_eq!(outer.cpu(), inner.cpu());
/// ```
#[doc(alias = "preempt_disable", alias = "get_cpu")]
#[must_use = "the guard protects nothing once it is dropped; bind it to a name"]
pub struct PreemptGuard {
    raw: RawGuard,
}

impl PreemptGuard {
    /// Takes a guard on the current CPU.
    ///
    /// If a process needs a new area for it and has no memory, it aborts with a message.
    #[expect(clippy::new_without_default, reason = "taking a guard is an act, not a default value")]
    #[inline(always)]
    pub fn new() -> Self {
        let raw = RawGuard::new();
        crate::layout::link::note_user();
        Self { raw }
    }

    /// Takes a guard, unless that needs a new area. In a kernel it always does take one.
    ///
    /// In a process it gives `None` if other threads hold this CPU's area and all its spares. A
    /// cache can then go to its shared pool, and its memory stays bounded by the CPUs. The first
    /// use of the library still makes the areas of the online CPUs.
    ///
    /// ```
    /// use percpu_runtime::PreemptGuard;
    ///
    /// let outer = PreemptGuard::new();
    /// assert_eq!(PreemptGuard::try_new().map(|inner| inner.cpu()), Some(outer.cpu()));
    /// ```
    #[must_use = "the guard protects nothing once it is dropped; bind it to a name"]
    #[inline(always)]
    pub fn try_new() -> Option<Self> {
        let raw = RawGuard::try_new();
        crate::layout::link::note_user();
        raw.map(|raw| Self { raw })
    }

    /// A guard for code that the kernel has pinned by its own means.
    ///
    /// In a kernel, making and dropping it cost no instruction. A debug build checks that the CPU
    /// is started, and at each use that the task is still on it. In a process only a real guard
    /// makes a thread an owner, so there this is [`new`](Self::new).
    ///
    /// # Safety
    ///
    /// While the guard lives, the task stays on this CPU and no other task runs there. The guard is
    /// not counted, so [`may_preempt`](crate::kernel::may_preempt) does not know of it. If a switch
    /// is pending, dropping another guard calls `Kernel::reschedule`, which must then decline.
    ///
    /// ```
    /// use percpu_runtime::{Local, PreemptGuard, per_cpu};
    /// # struct NoPreempt;
    ///
    /// #[per_cpu]
    /// static TICKS: Local<u64> = Local::new(0);
    ///
    /// fn tick(_pinned: &NoPreempt) {
    ///     // SAFETY: the kernel's own token outlives the guard.
    ///     let guard = unsafe { PreemptGuard::assume() };
    ///     TICKS.local(&guard).inc();
    /// }
    /// # tick(&NoPreempt);
    /// # assert_eq!(TICKS.sum(), 1);
    /// ```
    #[inline(always)]
    pub unsafe fn assume() -> Self {
        // SAFETY: the task stays on this CPU, alone, while the guard lives.
        Self { raw: unsafe { RawGuard::assume() } }
    }

    /// Runs `f` inside a guard.
    ///
    /// ```
    /// let cpu = percpu_runtime::PreemptGuard::scope(|guard| guard.cpu());
    /// println!("that ran as CPU {cpu}");
    /// ```
    #[inline]
    pub fn scope<R>(f: impl FnOnce(&Self) -> R) -> R {
        f(&Self::new())
    }

    /// The CPU whose data it protects.
    #[doc(alias = "smp_processor_id")]
    #[inline]
    pub fn cpu(&self) -> CpuId {
        CpuId(self.area())
    }

    #[inline]
    pub(crate) fn area(&self) -> Area {
        self.raw.area()
    }
}

impl fmt::Debug for PreemptGuard {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PreemptGuard").field("cpu", &self.cpu()).finish()
    }
}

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
    mask: RawMask,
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
        // SAFETY: the task stays on this CPU, with interrupts masked, while the guard lives.
        unsafe { Self { guard: PreemptGuard::assume(), mask: RawMask::assume() } }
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
        Self { mask: unsafe { RawMask::new(&guard.raw) }, guard }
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
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IrqGuard").field("cpu", &self.cpu()).finish()
    }
}
