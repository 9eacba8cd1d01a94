//! What the backend keeps for each CPU.

use crate::word::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize, Ordering};
use core::ptr;

use crate::arch::cpu;
use crate::memory::{self, Area, runtime_variable};

pub(super) struct State {
    /// The number of live `IrqGuard`s.
    pub(super) masks: AtomicUsize,
    /// Whether the first of them found interrupts enabled.
    pub(super) was_enabled: AtomicBool,
    pub(super) is_online: AtomicBool,
    /// A call that another CPU has posted and this one has not yet taken, or null.
    pub(super) mailbox: AtomicPtr<()>,
    /// In halves, for targets without 64-bit atomics. Fixed once the area is listed.
    hardware_id: [AtomicU32; 2],
}

runtime_variable! {
    static STATE: State = State {
        masks: AtomicUsize::new(0),
        was_enabled: AtomicBool::new(false),
        is_online: AtomicBool::new(false),
        mailbox: AtomicPtr::new(ptr::null_mut()),
        hardware_id: [const { AtomicU32::new(0) }; 2],
    };
}

#[inline]
pub(super) fn of(area: Area) -> &'static State {
    area.get(&STATE)
}

pub(crate) fn is_online(area: Area) -> bool {
    of(area).is_online.load(Ordering::Acquire)
}

pub(crate) fn hardware_id(area: Area) -> u64 {
    let [low, high] = of(area).hardware_id.each_ref().map(|half| half.load(Ordering::Relaxed));
    u64::from(high) << 32 | u64::from(low)
}

pub(super) fn set_hardware_id(area: Area, id: u64) {
    let [low, high] = &of(area).hardware_id;
    low.store(id as u32, Ordering::Relaxed);
    high.store((id >> 32) as u32, Ordering::Relaxed);
}

/// This CPU's area, if it has been started. The register is not trusted, as firmware may have
/// left anything there.
pub(super) fn started_area() -> Option<Area> {
    let base = cpu::base_register();
    memory::areas().find(|area| area.base() == base)
}

pub(crate) fn is_started() -> bool {
    started_area().is_some()
}

#[inline(always)]
#[track_caller]
pub(super) fn debug_assert_started() {
    debug_assert!(
        is_started(),
        "per-CPU data was used on a CPU that is not started; call `kernel::start_cpu` on it first"
    );
}

/// Runs `f` with interrupts masked, and tells it whether they were enabled.
#[cfg(any(has_heap, not(kernel_preempt)))]
pub(super) fn masked<R>(f: impl FnOnce(bool) -> R) -> R {
    let was_enabled = cpu::mask_interrupts();
    let result = f(was_enabled);
    if was_enabled {
        // SAFETY: they were enabled on entry, and no caller's `f` leaves an `IrqGuard` behind.
        unsafe { cpu::unmask_interrupts() };
    }
    result
}
