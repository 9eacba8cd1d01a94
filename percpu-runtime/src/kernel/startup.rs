//! Adding, starting and stopping CPUs.

use core::alloc::Layout;
use core::cell::UnsafeCell;
use core::fmt;
use core::mem::MaybeUninit;
use core::ops::Range;
use core::ptr::{self, NonNull};

use super::state::{self, OFFLINE, ONLINE, STARTING};
use super::{IS_PROCESS, MAX_CPUS, StartError, cross_calls, preempt};
use crate::arch::cpu::{self, CPU_WORDS};
use crate::layout::area::{Area, CpuId};
use crate::layout::{placement, table, template};
use crate::word::atomic::{AtomicBool, AtomicUsize, Ordering, fence};

/// The size and alignment of one CPU's area. The size is a multiple of the alignment.
///
/// ```
/// let layout = percpu_runtime::kernel::area_layout();
/// assert_eq!(layout.size() % layout.align(), 0);
/// ```
#[inline]
pub fn area_layout() -> Layout {
    template::extent().layout()
}

/// The addresses that hold the statics' initial values and their registry, in the kernel's image.
///
/// A linker script that does not name the two sections may leave them after its end symbol, where
/// a kernel starts its heap. Check once that the range lies inside the image.
///
/// ```no_run
/// unsafe extern "C" {
///     static __end: u8;
/// }
///
/// assert!(percpu_runtime::kernel::image_range().end <= (&raw const __end).addr());
/// ```
#[inline]
pub fn image_range() -> Range<usize> {
    placement::image_range()
}

/// Gives one CPU its area, and fills that with the initial values.
///
/// `index` is the CPU's number in this library; count from 0. `hardware_id` is whatever
/// [`Kernel::send_ipi`](super::Kernel::send_ipi) needs, such as an APIC id, and may have gaps. Any
/// CPU may call this, at any time, started or not.
///
/// If the kernel keeps its base register, each CPU's `memory` must be at the same distance from
/// that CPU's register, as a field of the kernel's own per-CPU state is.
///
/// # Errors
///
/// The memory does not fit [`area_layout`] or is out of reach, or the index or the id is out of
/// range or taken.
///
/// # Safety
///
/// `memory` is writable by each CPU at that address, and on success nothing else uses it, ever.
/// No other CPU is adding areas.
pub unsafe fn add_area(
    index: usize,
    hardware_id: u64,
    memory: NonNull<[u8]>,
) -> Result<(), StartError> {
    // SAFETY: the memory is given up, and no other CPU is adding areas.
    unsafe { add_areas(index, &[hardware_id], memory) }
}

/// Gives several CPUs their areas from one piece of memory. Their indices count up from `first`.
///
/// # Errors
///
/// As for [`add_area`]. The memory needs the size of [`area_layout`] for each id.
///
/// # Safety
///
/// `memory` is writable by each CPU at that address, and on success nothing else uses it, ever.
/// No other CPU is adding areas.
pub unsafe fn add_areas(
    first: usize,
    hardware_ids: &[u64],
    memory: NonNull<[u8]>,
) -> Result<(), StartError> {
    if IS_PROCESS {
        return Err(StartError::Hosted);
    }
    // All checks come before any change.
    if let Some(variable) = placement::misplaced() {
        return Err(StartError::Misplaced(variable.name()));
    }
    #[cfg(reserves_gp)]
    if cpu::linker_uses_gp() {
        return Err(StartError::GlobalPointerDefined);
    }
    let layout = template::extent().layout();
    let needed = layout.size().saturating_mul(hardware_ids.len());
    if memory.len() < needed {
        return Err(StartError::TooSmall { needed, given: memory.len() });
    }
    if memory.addr().get() & (layout.align() - 1) != 0 {
        return Err(StartError::Misaligned { needed: layout.align() });
    }
    // SAFETY: the memory has room for an area at each position.
    let memory_at = |position: usize| unsafe { memory.cast::<u8>().add(position * layout.size()) };

    for (position, &id) in hardware_ids.iter().enumerate() {
        let index = first.saturating_add(position);
        if index >= MAX_CPUS {
            return Err(StartError::IndexOutOfRange(index));
        }
        if table::area_at(index).is_some() {
            return Err(StartError::IndexTaken(index));
        }
        if hardware_ids[..position].contains(&id)
            || table::areas().any(|area| state::hardware_id(CpuId(area)) == id)
        {
            return Err(StartError::HardwareIdTaken(id));
        }
        if !cfg!(base_is_kernels) && !cpu::can_hold(Area::base_for(memory_at(position))) {
            return Err(StartError::OutOfReach);
        }
    }

    for (position, &id) in hardware_ids.iter().enumerate() {
        // SAFETY: the size and alignment have been checked, and the caller gives the memory up.
        let area = unsafe {
            template::copy_to(memory_at(position), 0, 1);
            Area::new(memory_at(position))
        };
        area.get(&CPU_WORDS).base.store(area.base(), Ordering::Relaxed);
        state::set_hardware_id(area, id);
        area.insert(first + position).map_err(|taken| StartError::IndexTaken(taken.index()))?;
    }
    Ok(())
}

/// Makes the calling CPU the owner of area `index`, and brings it online.
///
/// It overwrites the base register, unless the build has `percpu_base="kernel"`. An area that was
/// stopped has the values that it had then.
///
/// # Errors
///
/// The index is out of range or has no area, or the area or the calling CPU is running already.
/// If the kernel keeps its register, the area may be at the wrong distance from that.
///
/// # Safety
///
/// Interrupts are masked, and the kernel keeps the terms of [`Kernel`](super::Kernel).
pub unsafe fn start_cpu(index: usize) -> Result<CpuId, StartError> {
    if IS_PROCESS {
        return Err(StartError::Hosted);
    }
    if index >= MAX_CPUS {
        return Err(StartError::IndexOutOfRange(index));
    }
    if let Some(area) = state::started_area() {
        return Err(StartError::AlreadyStarted(area.index()));
    }
    let area = table::area_at(index).ok_or(StartError::NoArea(index))?;
    let stage = &state::of(area).stage;
    if stage.compare_exchange(OFFLINE, STARTING, Ordering::Acquire, Ordering::Relaxed).is_err() {
        return Err(StartError::AlreadyStarted(index));
    }
    let register = if cfg!(base_is_kernels) { cpu::register() } else { area.base() };
    agree_on_distance(area.base().addr().wrapping_sub(register.addr()))
        .inspect_err(|_| stage.store(OFFLINE, Ordering::Release))?;
    // SAFETY: interrupts are masked, and nothing in the probe faults but what it catches itself.
    #[cfg(machine_mode)]
    state::of(area)
        .has_resumable_nmis
        .store(unsafe { cpu::has_resumable_nmis() }, Ordering::Relaxed);

    // A call that came while the CPU was stopped has lost its interrupt, and is not owed. Once the
    // CPU shows as online, one in its mailbox may be.
    cross_calls::empty_mailbox(area, |_| ());
    stage.store(ONLINE, Ordering::Release);
    // With the one in `visit.rs`.
    fence(Ordering::SeqCst);
    if !cfg!(base_is_kernels) {
        // SAFETY: this CPU was not started, so it holds no guard. It has just won the area.
        unsafe { cpu::set_register(area.base()) };
    }
    Ok(CpuId(area))
}

/// The first CPU to start sets the distance from the register to the area, for all.
fn agree_on_distance(found: usize) -> Result<(), StartError> {
    let first =
        cpu::DISTANCE.compare_exchange(cpu::UNKNOWN, found, Ordering::Relaxed, Ordering::Relaxed);
    if let Some(expected) = first.err().filter(|&expected| expected != found) {
        let [expected, found] = [expected, found].map(usize::cast_signed);
        return Err(StartError::DistanceDiffers { expected, found });
    }
    // Each CPU stores the same values, so none has to wait for the first.
    placement::set_distance(found);
    Ok(())
}

/// Takes the calling CPU offline. Its values stay, and sums still include them.
///
/// # Errors
///
/// The CPU is not running, or holds a guard.
///
/// # Safety
///
/// Interrupts are masked. Nothing on this CPU, handlers included, uses per-CPU data until
/// [`start_cpu`].
pub unsafe fn stop_cpu() -> Result<(), StartError> {
    if IS_PROCESS {
        return Err(StartError::Hosted);
    }
    let area = state::started_area().ok_or(StartError::NotStarted)?;
    if !preempt::may_preempt() {
        return Err(StartError::GuardHeld);
    }
    // A call that is posted after this is withdrawn by its sender, or discarded by a restart.
    cross_calls::handle_ipi();
    if !cfg!(base_is_kernels) {
        // SAFETY: no guard is held.
        unsafe { cpu::set_register(ptr::null_mut()) };
    }
    state::of(area).stage.store(OFFLINE, Ordering::Release);
    Ok(())
}

/// `BYTES` of the kernel's zeroed data, from which areas are cut.
///
/// Only the linker knows an area's size. If the pool is too small, the error says what it must be.
/// A kernel that keeps its base register has a pool of one area in its own per-CPU state.
///
/// ```no_run
/// use percpu_runtime::kernel::{self, AreaPool};
///
/// static POOL: AreaPool<{ 64 << 10 }> = AreaPool::new();
///
/// POOL.add_areas(0, &[0, 1, 2, 3])?;
/// // SAFETY: interrupts are masked, and the terms of `Kernel` hold.
/// unsafe { kernel::start_cpu(0) }?;
/// # Ok::<(), kernel::StartError>(())
/// ```
// With a page's alignment, the size that is needed does not depend on where the pool lands. A small
// core cannot spare that much.
#[repr(C, align(128))]
#[cfg_attr(target_has_atomic = "ptr", repr(align(4096)))]
pub struct AreaPool<const BYTES: usize> {
    memory: UnsafeCell<MaybeUninit<[u8; BYTES]>>,
    used: AtomicUsize,
}

// SAFETY: each part of the memory is given away once.
unsafe impl<const BYTES: usize> Sync for AreaPool<BYTES> {}

impl<const BYTES: usize> AreaPool<BYTES> {
    /// An unused pool.
    #[expect(clippy::new_without_default, reason = "only a static one is of use")]
    pub const fn new() -> Self {
        Self { memory: UnsafeCell::new(MaybeUninit::uninit()), used: AtomicUsize::new(0) }
    }

    /// As [`add_areas`], with memory from the pool. CPUs may call it at
    /// once, but a handler must not interrupt one call with another.
    ///
    /// # Errors
    ///
    /// As for that. [`StartError::TooSmall`] has the least `BYTES` that would do for all the areas
    /// that have been asked of the pool.
    pub fn add_areas(&'static self, first: usize, hardware_ids: &[u64]) -> Result<(), StartError> {
        static IS_ADDING: AtomicBool = AtomicBool::new(false);

        while IS_ADDING.swap(true, Ordering::Acquire) {
            core::hint::spin_loop();
        }
        let outcome = self.cut(first, hardware_ids);
        IS_ADDING.store(false, Ordering::Release);
        outcome
    }

    fn cut(&'static self, first: usize, hardware_ids: &[u64]) -> Result<(), StartError> {
        let (layout, memory) =
            (template::extent().layout(), NonNull::from(&self.memory).cast::<u8>());
        let address = memory.addr().get();
        let start = (address + self.used.load(Ordering::Relaxed)).next_multiple_of(layout.align())
            - address;
        let end = start.saturating_add(layout.size().saturating_mul(hardware_ids.len()));
        if end > BYTES {
            return Err(StartError::TooSmall { needed: end, given: BYTES });
        }
        // SAFETY: the piece lies in the pool, which lives for ever, and is given away only here.
        // The lock keeps other pools' callers out, and `add_areas` has that as a term for its own.
        unsafe {
            let piece = NonNull::slice_from_raw_parts(memory.add(start), end - start);
            add_areas(first, hardware_ids, piece)?;
        }
        self.used.store(end, Ordering::Relaxed);
        Ok(())
    }
}

impl<const BYTES: usize> fmt::Debug for AreaPool<BYTES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AreaPool").field("bytes", &BYTES).field("used", &self.used).finish()
    }
}
