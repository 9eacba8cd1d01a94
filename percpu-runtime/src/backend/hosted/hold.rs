//! Taking and dropping a guard, and operations without one.

use crate::word::atomic::AtomicUsize;
use crate::word::atomic::Ordering::Relaxed;
use core::marker::PhantomData;

use super::protocol::{self, Site};
use super::thread::{self, Thread};
use super::{rseq, startup};
use crate::arch;
use crate::backend::copies::Copies;
use crate::memory::Area;
use crate::word::op::{Operands, Operation};
use crate::word::types::Scalar;

/// One of the guards that an area's claim counts.
pub(crate) struct Hold {
    area: Area,
    _same_thread: PhantomData<*mut ()>,
}

impl Hold {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        let area = thread::with(
            #[inline(always)]
            |thread| match rseq::claim(thread) {
                Some(area) => area,
                None => after_miss(thread),
            },
        );
        // SAFETY: each way counts one guard.
        unsafe { Self::adopt(area) }
    }

    pub(crate) fn try_new() -> Option<Self> {
        thread::with(|thread| {
            startup::set_up(thread);
            let has_room = thread.held_area().is_some()
                || super::areas::existing_primary(Area::likely_cpu())
                    .is_some_and(|area| area.claim().free_owner().is_some());
            has_room.then(Self::new)
        })
    }

    /// # Safety
    ///
    /// This thread holds `area`. The result takes over one of the guards that the claim counts.
    #[inline]
    pub(super) unsafe fn adopt(area: Area) -> Self {
        Self { area, _same_thread: PhantomData }
    }

    #[inline]
    pub(crate) fn area(&self) -> Area {
        self.area
    }
}

impl Drop for Hold {
    #[inline(always)]
    fn drop(&mut self) {
        protocol::release(self.area);
    }
}

/// Counts one more guard on the thread's area, or claims one.
///
/// The portable backend's usual case is inline, because a call around its compare-and-swap would
/// cost as much again.
#[inline(always)]
fn after_miss(thread: &Thread) -> Area {
    #[cfg(has_rseq)]
    core::hint::cold_path();
    let area = rseq::cheap_cpu().and_then(|cpu| claim_last_area(thread, cpu));
    area.unwrap_or_else(|| nest_or_claim(thread))
}

/// Succeeds if the thread's area is free, and is one of the atomic areas of `cpu`.
#[inline(always)]
fn claim_last_area(thread: &Thread, cpu: usize) -> Option<Area> {
    let area = thread.area().filter(|area| area.claim().try_atomically(cpu, thread.token()))?;
    // A handler may have pointed the thread elsewhere since the load.
    if thread.area() != Some(area) {
        // SAFETY: the thread is set up, and has just claimed the area.
        unsafe { thread.point_at(area) };
    }
    Some(area)
}

#[cold]
#[inline(never)]
fn nest_or_claim(thread: &Thread) -> Area {
    if let Some(area) = thread.held_area() {
        area.claim().nest();
        return area;
    }
    claim_last_area(thread, Area::likely_cpu()).unwrap_or_else(|| choose_and_claim(thread))
}

#[inline(never)]
fn choose_and_claim(thread: &Thread) -> Area {
    startup::set_up(thread);
    let area = protocol::claim(thread.token());
    // A handler that comes before this store takes an area of its own.
    // SAFETY: the thread is set up, and has just claimed the area.
    unsafe { thread.point_at(area) };
    area
}

/// The area of the thread's guards, or else one that a guard has just had.
pub(crate) fn current_area() -> Area {
    Hold::new().area()
}

/// A process has no interrupts, and a signal handler may not take an `IrqGuard`.
pub(crate) struct Mask;

impl Mask {
    /// # Safety
    ///
    /// The result is dropped before the hold.
    #[inline]
    pub(crate) unsafe fn new(_: &Hold) -> Self {
        Self
    }
}

/// Applies `O` to the copy in an area that the thread owns for that instant.
#[inline(always)]
pub(crate) fn this_cpu<O: Operation, W: Scalar>(
    copies: &(impl Copies<W> + ?Sized),
    operands: Operands<W>,
) -> W {
    thread::with(
        #[inline(always)]
        |thread| {
            // SAFETY: the caller answers for the route.
            if let Some(found) = copies
                .route()
                .and_then(|route| unsafe { rseq::apply::<O, W>(thread, route, operands) })
            {
                return found;
            }
            let area = after_miss(thread);
            // SAFETY: both ways count one guard, which makes this thread the only writer.
            unsafe {
                let hold = Hold::adopt(area);
                arch::local::apply::<O, W>(copies.word(hold.area()), operands)
            }
        },
    )
}

/// Sets `flag` to 1, and tells whether it was 0.
///
/// # Safety
///
/// Only the owner of the flag's area writes it, and the caller is that owner.
#[inline]
pub(crate) unsafe fn set_flag(flag: &AtomicUsize) -> bool {
    // A signal handler that comes between the load and the store leaves no guard behind, so it is
    // done with whatever the flag protects.
    let was_clear = flag.load(Relaxed) == 0;
    if was_clear {
        flag.store(1, Relaxed);
    }
    was_clear
}
