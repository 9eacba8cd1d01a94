//! The backend for kernels. Each CPU finds its area through its base register, and a guard turns
//! preemption off. `backend.rs` at the top has the contract of each item.

use core::marker::PhantomData;

pub(crate) use super::state::current_area;
pub(crate) use super::visit::{CpuSet, visit};
use super::{masking, preempt, state};
#[cfg(any(has_heap, target_has_atomic = "64"))]
pub(crate) use crate::arch::cpu::pinned as exchanging;
use crate::arch::{self, cpu};
use crate::backend::{Backend, PortableCause, Update};
use crate::layout::area::Area;
use crate::layout::storage::{self, Route, Storage};
use crate::word::atomic::{AtomicUsize, Ordering};
use crate::word::op::{self, Operands};

/// One unit of the count of guards, or the kernel's word that the task is pinned.
pub(crate) struct RawGuard {
    /// It is known where the guard is made, so the compiler leaves no test of it there.
    is_counted: bool,
    /// Where an assumed guard was made. The library cannot see how a kernel pins its tasks.
    #[cfg(debug_assertions)]
    pinned_to: Option<Area>,
    _same_task: PhantomData<*mut ()>,
}

impl RawGuard {
    #[inline(always)]
    pub(crate) fn new() -> Self {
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
            pinned_to: Some(current_area()),
            _same_task: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn try_new() -> Option<Self> {
        Some(Self::new())
    }

    #[inline(always)]
    pub(crate) fn area(&self) -> Area {
        let area = current_area();
        #[cfg(debug_assertions)]
        assert!(
            self.pinned_to.is_none_or(|pinned_to| pinned_to == area),
            "the task has left the CPU of an assumed guard; take the guard with `new` instead"
        );
        area
    }
}

impl Drop for RawGuard {
    #[inline(always)]
    fn drop(&mut self) {
        if self.is_counted {
            // SAFETY: `new` disabled preemption once.
            unsafe { preempt::enable() };
        }
    }
}

/// One unit of the CPU's depth of masking, or the kernel's word that interrupts are masked.
pub(crate) struct RawMask {
    is_counted: bool,
    _same_task: PhantomData<*mut ()>,
}

impl RawMask {
    /// # Safety
    ///
    /// The result is dropped before the guard.
    #[inline]
    pub(crate) unsafe fn new(_: &RawGuard) -> Self {
        masking::mask_interrupts();
        Self { is_counted: true, _same_task: PhantomData }
    }

    /// # Safety
    ///
    /// Interrupts stay masked while the result lives.
    #[inline(always)]
    pub(crate) unsafe fn assume() -> Self {
        debug_assert!(
            is_masked(),
            "an `IrqGuard` was assumed where interrupts are enabled; take one with `new` instead"
        );
        Self { is_counted: false, _same_task: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn debug_assert_in_force(&self) {
        debug_assert!(
            is_masked(),
            "interrupts were unmasked while an `IrqGuard` lives; \
             let the kernel's masking share its depth, as `kernel::Masking` describes"
        );
    }
}

impl Drop for RawMask {
    #[inline(always)]
    fn drop(&mut self) {
        // A check that fails leaves interrupts masked, so it passes while the panic unwinds.
        self.debug_assert_in_force();
        if self.is_counted {
            // SAFETY: `new` masked once.
            unsafe { masking::unmask_interrupts() };
        }
    }
}

/// Whether interrupts were masked. They are now, so it is only for a check that panics otherwise.
fn is_masked() -> bool {
    !cpu::mask_interrupts()
}

/// Applies `update` to this CPU's copy. Unless the copy has to be made, it calls none of the
/// kernel's `Preemption` or `Masking`, so those may use it.
///
/// # Safety
///
/// The copies in `storage` have the type that `update` is for.
#[inline(always)]
pub(crate) unsafe fn this_cpu<U: Update, S: Storage + ?Sized>(storage: &S, update: U) -> U::Output {
    state::debug_assert_started();
    if let Route::Direct { address } = storage::route(storage) {
        // SAFETY: this CPU has been started, and the route is that of its copy.
        if let Some(output) = unsafe { update.by_register(address) } {
            return output;
        }
    }
    // SAFETY: the copy has the update's type, and both callers keep the task on the area's CPU.
    let as_owner =
        || storage::find(storage, current_area()).map(|copy| unsafe { update.as_owner(copy) });
    loop {
        let output = if cpu::PINS_CHEAPLY || cfg!(kernel_preempt) {
            cpu::pinned(as_owner)
        } else {
            let _guard = RawGuard::new();
            as_owner()
        };
        // Making the copy may call the allocator, which may sleep. So the task is free to move.
        if let Some(output) = output.or_else(|| update.if_missing(storage, current_area())) {
            return output;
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

/// The kernel makes the areas.
#[inline]
pub(crate) fn start() {}

pub(crate) fn kind() -> Backend {
    Backend::BareMetal
}

pub(crate) fn portable_cause() -> Option<PortableCause> {
    None
}

pub(crate) fn is_online(area: Area) -> bool {
    state::of(area).stage.load(Ordering::Acquire) == state::ONLINE
}

/// A number, neither 0 nor 1, that no other CPU has. The caller holds a guard.
pub(crate) fn task_id() -> usize {
    current_area().index() + 2
}

/// A kernel does not fork.
pub(crate) fn process_id() -> u32 {
    1
}

pub(crate) fn pause(_attempts: usize) {
    core::hint::spin_loop();
}

/// Records a call by this task, and gives its depth.
///
/// A task is known by its stack. A nested call is less than 8 KiB further down, and another task's
/// call to the same function is a whole stack away.
#[cfg(has_heap)]
#[inline(always)]
pub(crate) fn enter(calls: &crate::word::recursion::Recursion) -> u32 {
    let here = core::hint::black_box(&raw const calls).addr();
    calls.enter(here, |bytes| (1..8 << 10).contains(&bytes))
}

/// Memory for boxes, from the kernel's global allocator.
#[cfg(has_heap)]
pub(crate) mod memory {
    use core::alloc::Layout;
    use core::ptr::NonNull;

    /// Zeroed memory.
    pub(crate) fn allocate(layout: Layout) -> Option<NonNull<u8>> {
        assert!(layout.size() > 0);
        // SAFETY: the size is not zero.
        NonNull::new(unsafe { alloc::alloc::alloc_zeroed(layout) })
    }

    /// # Safety
    ///
    /// `memory` came from [`allocate`] with `layout`, and is not used again.
    pub(crate) unsafe fn free(memory: *mut u8, layout: Layout) {
        // SAFETY: the global allocator gave it, with that layout.
        unsafe { alloc::alloc::dealloc(memory, layout) };
    }

    /// An allocator cannot take back a part of what it gave.
    #[inline]
    pub(crate) fn discardable_page() -> Option<usize> {
        None
    }

    /// # Safety
    ///
    /// It does nothing, so it has no terms here.
    pub(crate) unsafe fn discard(_: *mut u8, _: usize) -> bool {
        false
    }
}
