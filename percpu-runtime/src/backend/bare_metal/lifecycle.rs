//! Adding, starting and stopping CPUs. [`crate::kernel`] gives the terms of each call.

use core::ptr::{self, NonNull};

use super::state::{self, OFFLINE, ONLINE, STARTING};
use super::{ipi, preempt};
use crate::arch::cpu;
use crate::arch::cpu_words::{BaseFault, CPU_WORDS};
use crate::backend::limits::MAX_CPUS;
use crate::backend::start_error::StartError;
use crate::memory::{self, Area, placement, template};
use crate::word::atomic::{Ordering, fence};

/// Adds one area for each hardware id, numbered from `first`. All checks come before any change.
///
/// # Safety
///
/// `memory` is the library's for ever if the call succeeds. No other CPU is adding areas.
pub(crate) unsafe fn add_areas(
    first: usize,
    hardware_ids: &[u64],
    memory: NonNull<[u8]>,
) -> Result<(), StartError> {
    if let Some(variable) = placement::misplaced() {
        return Err(StartError::Misplaced(variable.name()));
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
    let place = |position: usize| unsafe { memory.cast::<u8>().add(position * layout.size()) };

    for (position, &id) in hardware_ids.iter().enumerate() {
        let index = first.saturating_add(position);
        if index >= MAX_CPUS {
            return Err(StartError::IndexOutOfRange(index));
        }
        if memory::area_at(index).is_some() {
            return Err(StartError::IndexTaken(index));
        }
        if hardware_ids[..position].contains(&id)
            || memory::areas().any(|area| state::hardware_id(area) == id)
        {
            return Err(StartError::HardwareIdTaken(id));
        }
        cpu::check_base(Area::base_for(place(position))).map_err(|fault| match fault {
            BaseFault::OutOfReach => StartError::OutOfReach,
            BaseFault::LinkerUsesIt => StartError::GlobalPointerDefined,
        })?;
    }

    for (position, &id) in hardware_ids.iter().enumerate() {
        // SAFETY: the size and alignment have been checked, and the caller gives the memory up.
        let area = unsafe { Area::new(place(position)) };
        area.get(&CPU_WORDS).base.store(area.base(), Ordering::Relaxed);
        state::set_hardware_id(area, id);
        area.insert(first + position).map_err(|taken| StartError::IndexTaken(taken.index()))?;
    }
    Ok(())
}

/// # Safety
///
/// The base register is the library's from here on.
pub(crate) unsafe fn start_cpu(index: usize) -> Result<Area, StartError> {
    if index >= MAX_CPUS {
        return Err(StartError::IndexOutOfRange(index));
    }
    if let Some(area) = state::started_area() {
        return Err(StartError::AlreadyStarted(area.index()));
    }
    let area = memory::area_at(index).ok_or(StartError::NoArea(index))?;
    let stage = &state::of(area).stage;
    if stage.compare_exchange(OFFLINE, STARTING, Ordering::Acquire, Ordering::Relaxed).is_err() {
        return Err(StartError::AlreadyStarted(index));
    }
    // Once the CPU shows as online, a call in its mailbox may be one that it owes.
    ipi::discard(area);
    stage.store(ONLINE, Ordering::Release);
    // With the one in `on_each_cpu`.
    fence(Ordering::SeqCst);
    // SAFETY: this CPU was not started, so it holds no guard. It has just won the area.
    unsafe { cpu::set_base(area.base()) };
    Ok(area)
}

/// # Safety
///
/// Nothing on this CPU uses per-CPU data until it is started again.
pub(crate) unsafe fn stop_cpu() -> Result<(), StartError> {
    let area = state::started_area().ok_or(StartError::NotStarted)?;
    if !preempt::may_preempt() {
        return Err(StartError::GuardHeld);
    }
    // A call that is posted after this is withdrawn by its sender, or discarded by a restart.
    ipi::handle_ipi();
    // SAFETY: no guard is held.
    unsafe { cpu::set_base(ptr::null_mut()) };
    state::of(area).stage.store(OFFLINE, Ordering::Release);
    Ok(())
}
