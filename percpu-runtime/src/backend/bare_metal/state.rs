//! What the backend keeps for each CPU.

use core::ptr;

use crate::arch::cpu;
use crate::arch::cpu_words::{CPU_WORDS, NOTHING_PENDING};
use crate::memory::{self, Area, runtime_variable};
use crate::word::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize, Ordering};

pub(super) const OFFLINE: u32 = 0;
/// A CPU has won the area, and takes no calls yet.
pub(super) const STARTING: u32 = 1;
pub(super) const ONLINE: u32 = 2;

#[cfg_attr(kernel_mask, expect(dead_code, reason = "the kernel keeps the depth"))]
pub(super) struct State {
    /// The depth of masking.
    pub(super) masks: AtomicUsize,
    /// Whether the first mask found interrupts enabled.
    pub(super) was_enabled: AtomicBool,
    /// [`OFFLINE`], [`STARTING`] or [`ONLINE`].
    pub(super) stage: AtomicU32,
    /// A call that another CPU has posted and this one has not yet taken, or null.
    pub(super) mailbox: AtomicPtr<()>,
    /// In halves, for targets without 64-bit atomics. Fixed once the area is listed.
    hardware_id: [AtomicU32; 2],
}

runtime_variable! {
    static STATE: State = State {
        masks: AtomicUsize::new(0),
        was_enabled: AtomicBool::new(false),
        stage: AtomicU32::new(OFFLINE),
        mailbox: AtomicPtr::new(ptr::null_mut()),
        hardware_id: [const { AtomicU32::new(0) }; 2],
    };
}

#[inline]
pub(super) fn of(area: Area) -> &'static State {
    area.get(&STATE)
}

pub(crate) fn is_online(area: Area) -> bool {
    of(area).stage.load(Ordering::Acquire) == ONLINE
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
        "per-CPU data was used on a CPU that is not started, or whose base register something \
         else has overwritten; call `kernel::start_cpu` on it first, and leave the register alone"
    );
}

#[inline(always)]
pub(crate) fn current_area() -> Area {
    debug_assert_started();
    // SAFETY: the kernel promises to start a CPU before it uses per-CPU data there.
    unsafe { Area::from_base(cpu::base()) }
}

/// Whether one of the library's guards lives on this CPU.
#[inline]
pub(crate) fn has_guard() -> bool {
    let word = cpu::pinned(|| current_area().get(&CPU_WORDS).preempt.load(Ordering::Relaxed));
    word & !NOTHING_PENDING != 0
}

/// Whether interrupts were masked. They are now, so it is only for a check that panics otherwise.
pub(super) fn is_masked() -> bool {
    !cpu::mask_interrupts()
}
