//! What the library keeps for each CPU of a kernel.

use core::ptr;

use super::IS_PROCESS;
use crate::arch::cpu;
use crate::layout::area::{Area, CpuId};
use crate::layout::table;
use crate::layout::template::runtime_variable;
use crate::word::atomic::Ordering::{Acquire, Relaxed};
use crate::word::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize};
use crate::word::recursion::Recursion;

pub(super) const OFFLINE: u32 = 0;
/// A CPU has won the area, and takes no calls yet.
pub(super) const STARTING: u32 = 1;
pub(super) const ONLINE: u32 = 2;

pub(super) struct State {
    /// The depth of masking, unless the kernel keeps that.
    pub(super) masks: AtomicUsize,
    /// Whether the first mask found interrupts enabled.
    pub(super) was_enabled: AtomicBool,
    /// Whether a handler can run with interrupts enabled, as RISC-V's resumable NMIs do.
    #[cfg(machine_mode)]
    pub(super) has_resumable_nmis: AtomicBool,
    /// [`OFFLINE`], [`STARTING`] or [`ONLINE`].
    pub(super) stage: AtomicU32,
    /// A call that another CPU has posted and this one has not yet taken, or null.
    pub(super) mailbox: AtomicPtr<()>,
    /// In halves, for targets without 64-bit atomics. Fixed once the area is listed.
    hardware_id: [AtomicU32; 2],
    /// One for each [`Hook`].
    hook_calls: [Recursion; 4],
}

runtime_variable! {
    static KERNEL_STATE: State = State {
        masks: AtomicUsize::new(0),
        was_enabled: AtomicBool::new(false),
        #[cfg(machine_mode)]
        has_resumable_nmis: AtomicBool::new(false),
        stage: AtomicU32::new(OFFLINE),
        mailbox: AtomicPtr::new(ptr::null_mut()),
        hardware_id: [const { AtomicU32::new(0) }; 2],
        hook_calls: [const { Recursion::new() }; 4],
    };
}

#[inline]
pub(super) fn of(area: Area) -> &'static State {
    area.get(&KERNEL_STATE)
}

/// The hardware id that `cpu` was added with. In a process it is the index.
///
/// ```
/// use percpu_runtime::{cpus, kernel};
///
/// # let apic_id = kernel::hardware_id(cpus().next().unwrap());
/// let cpu = cpus().find(|&cpu| kernel::hardware_id(cpu) == apic_id);
/// assert!(cpu.is_some());
/// ```
#[inline]
pub fn hardware_id(cpu: CpuId) -> u64 {
    if IS_PROCESS {
        return cpu.0.index() as u64;
    }
    let [low, high] = of(cpu.0).hardware_id.each_ref().map(|half| half.load(Relaxed));
    u64::from(high) << 32 | u64::from(low)
}

pub(super) fn set_hardware_id(area: Area, id: u64) {
    let [low, high] = &of(area).hardware_id;
    low.store(id as u32, Relaxed);
    high.store((id >> 32) as u32, Relaxed);
}

/// What the base register holds on `cpu`, for entry code that has to restore it.
///
/// If the kernel keeps its register, this is null until the first CPU has started.
#[inline]
pub fn base(cpu: CpuId) -> *mut u8 {
    match if cfg!(base_is_kernels) { cpu::DISTANCE.load(Relaxed) } else { 0 } {
        cpu::UNKNOWN => ptr::null_mut(),
        distance => cpu.0.base().wrapping_sub(distance),
    }
}

/// This CPU's area, if it has been started. The register is not trusted, as firmware may have
/// left anything there.
#[inline]
pub(super) fn started_area() -> Option<Area> {
    let base = cpu::base_by_register();
    table::areas().find(|&area| area.base() == base && of(area).stage.load(Acquire) != OFFLINE)
}

/// Whether the calling CPU has been started. It is safe to ask at any time, as in a panic handler.
///
/// ```
/// use percpu_runtime::{PreemptGuard, kernel};
///
/// if kernel::is_started() {
///     println!("on CPU {}", PreemptGuard::new().cpu());
/// }
/// ```
#[inline]
pub fn is_started() -> bool {
    IS_PROCESS || started_area().is_some()
}

#[inline(always)]
#[track_caller]
pub(super) fn debug_assert_started() {
    debug_assert!(
        is_started(),
        "per-CPU data was used on a CPU that is not started, or whose base register something \
         else has overwritten; call `kernel::start_cpu` on it first, and leave the register alone, \
         or keep the register for the kernel with the feature `base-kernel`"
    );
}

#[inline(always)]
pub(crate) fn current_area() -> Area {
    debug_assert_started();
    // SAFETY: the kernel promises to start a CPU before it uses per-CPU data there.
    unsafe { Area::from_base(cpu::base()) }
}

/// The hooks that a guard calls.
#[derive(Clone, Copy, Debug)]
pub(super) enum Hook {
    Disable,
    Enable,
    Mask,
    Unmask,
}

/// Runs `call`, which is `hook`. A debug build catches one that takes a guard, and so never ends.
#[inline(always)]
pub(super) fn call_hook(hook: Hook, call: impl FnOnce()) {
    #[inline(never)]
    fn watch(hook: Hook, call: impl FnOnce()) {
        const DEEPEST: u32 = 8;
        // The hook may switch tasks, so this is looked up again afterwards.
        let calls = || &of(current_area()).hook_calls[hook as usize];
        // The panic handler may take guards too.
        if calls().depth() > DEEPEST {
            return;
        }
        assert!(
            calls().enter((&raw const hook).addr(), |bytes| (1..4096).contains(&bytes)) <= DEEPEST,
            "the kernel's `{hook:?}` hook takes a guard, which calls the hook again; \
             use the `this_cpu_*` operations there"
        );
        call();
        calls().leave();
    }

    if cfg!(debug_assertions) { watch(hook, call) } else { call() }
}
