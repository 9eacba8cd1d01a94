//! Lends a kernel's own guards to the `Preemption` and `Masking` hooks.

use core::cell::UnsafeCell;
use core::fmt;
use core::mem::MaybeUninit;

use crate::api::per_cpu::PerCpu;
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::{AtomicUsize, compiler_fence};

/// Keeps one of a kernel's own guards from one hook to its partner, and counts those in between.
///
/// Some kernels turn preemption or interrupts off only by returning a guard.
/// [`Preemption`](crate::kernel::Preemption) and [`Masking`](crate::kernel::Masking) are pairs of
/// calls, which may pair up in any order. This keeps each CPU's first guard until the last call.
///
/// ```no_run
/// use percpu_runtime::kernel::{KeptGuard, Masking};
/// use percpu_runtime::per_cpu;
/// # struct MyKernel;
/// # mod irq { pub struct Disabled; pub fn disable() -> Disabled { Disabled } pub fn level() -> usize { 0 } }
///
/// #[per_cpu]
/// static MASKED: KeptGuard<irq::Disabled> = KeptGuard::new();
///
/// // SAFETY: the kept guard masks. If other code unmasks early, no handler gets past `keep_at`.
/// unsafe impl Masking for MyKernel {
///     fn mask() {
///         // SAFETY: a task that has masked interrupts stays on its CPU.
///         unsafe { MASKED.keep_at(irq::level(), irq::disable()) };
///     }
///
///     unsafe fn unmask() {
///         // SAFETY: it undoes one `mask`.
///         unsafe { MASKED.release() };
///     }
/// }
/// ```
pub struct KeptGuard<G> {
    depth: AtomicUsize,
    /// The level that the first guard came from.
    level: AtomicUsize,
    /// It is there while the depth is not zero, but for a moment at each end.
    first: UnsafeCell<MaybeUninit<G>>,
}

impl<G> KeptGuard<G> {
    /// Makes one that keeps nothing.
    #[expect(clippy::new_without_default, reason = "only a per-CPU static is of use")]
    pub const fn new() -> Self {
        let first = UnsafeCell::new(MaybeUninit::uninit());
        Self { depth: AtomicUsize::new(0), level: AtomicUsize::new(0), first }
    }
}

impl<G> fmt::Debug for KeptGuard<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeptGuard").field("depth", &self.depth).finish_non_exhaustive()
    }
}

// A handler may come at any point, and leaves the depth as it found it. It finds a depth of zero
// only while nobody uses `first`.

/// The calls for a pair of hooks. None takes a guard of this library's.
impl<G> PerCpu<KeptGuard<G>> {
    /// Adds one to this CPU's depth. It keeps `guard` if that is the first, and drops it otherwise.
    ///
    /// # Safety
    ///
    /// From before this call until the matching [`release`](Self::release), the task stays on this
    /// CPU and no other task runs there. A guard of type `G` usually sees to that.
    #[inline]
    pub unsafe fn keep(&self, guard: G) {
        // SAFETY: the task is alone on its CPU. With one level for all, the check never fails.
        unsafe { self.keep_at(0, guard) };
    }

    /// As [`keep`](Self::keep), for an interrupt guard that saves and restores the flag.
    ///
    /// Safe code can drop an older guard of that kind, and so unmask under a live
    /// [`IrqGuard`](crate::IrqGuard). That does harm only once a handler takes an `IrqGuard` too,
    /// which this refuses. `level` is any number that differs between a handler and each context
    /// that it can interrupt.
    ///
    /// # Panics
    ///
    /// If the guard that is kept came from another level.
    ///
    /// # Safety
    ///
    /// As for [`keep`](Self::keep).
    #[inline]
    pub unsafe fn keep_at(&self, level: usize, guard: G) {
        // SAFETY: the copy is this CPU's, and no other task runs here.
        let kept = unsafe { &*self.this_cpu_ptr() };
        let depth = kept.depth.load(Relaxed);
        assert!(
            depth == 0 || kept.level.load(Relaxed) == level,
            "a handler took an `IrqGuard` over a live one, as the kernel unmasked under that; \
             drop the kernel's interrupt guards and `IrqGuard`s in reverse order"
        );
        kept.depth.store(depth.checked_add(1).expect("too many guards were forgotten"), Relaxed);
        compiler_fence(SeqCst);
        if depth == 0 {
            kept.level.store(level, Relaxed);
            // SAFETY: nothing was kept, and a handler now finds the depth raised.
            unsafe { (*kept.first.get()).write(guard) };
        }
    }

    /// Takes one from this CPU's depth. At zero it drops the guard that was kept.
    ///
    /// # Safety
    ///
    /// It undoes one [`keep`](Self::keep) or [`keep_at`](Self::keep_at) on this CPU.
    #[inline]
    pub unsafe fn release(&self) {
        // SAFETY: the copy is this CPU's, and no other task runs here.
        let kept = unsafe { &*self.this_cpu_ptr() };
        let depth = kept.depth.load(Relaxed);
        // SAFETY: the first `keep` wrote it, and a handler still finds the depth raised.
        let first = (depth == 1).then(|| unsafe { (*kept.first.get()).assume_init_read() });
        compiler_fence(SeqCst);
        kept.depth.store(depth - 1, Relaxed);
        compiler_fence(SeqCst);
        drop(first);
    }
}
