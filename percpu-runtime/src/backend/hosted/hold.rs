//! Taking and dropping a guard, and operations without one.

use core::marker::PhantomData;
use core::sync::atomic::Ordering::Relaxed;

use super::protocol::{self, Site};
use super::thread::{self, Thread};
use super::{areas, os, rseq, startup};
use crate::arch;
use crate::memory::Area;
use crate::op::{Operands, Operation, Route};
use crate::word::Word;

/// One of the holds that an area's claim counts.
pub(crate) struct Hold {
    area: Area,
    _same_thread: PhantomData<*mut ()>,
}

impl Hold {
    #[inline]
    pub(crate) fn new() -> Self {
        thread::with(|thread| match rseq::claim_open(thread) {
            // SAFETY: the sequence claimed the area.
            Some(area) => unsafe { Self::enter(thread, area) },
            None => Self::after_miss(),
        })
    }

    #[cold]
    #[inline(never)]
    fn after_miss() -> Self {
        thread::with(Self::without_fast_sequence)
    }

    #[inline(always)]
    fn without_fast_sequence(thread: &Thread) -> Self {
        if thread.is_newcomer() {
            startup::set_up(thread);
        }
        // SAFETY: `claim` claims an area, and counts one hold.
        Self::nested(thread).unwrap_or_else(|| unsafe { Self::enter(thread, claim(thread)) })
    }

    /// Another hold on the thread's current area, if it has one.
    #[inline]
    pub(super) fn nested(thread: &Thread) -> Option<Self> {
        let area = current_area(thread)?;
        area.claim().nest();
        Some(Self { area, _same_thread: PhantomData })
    }

    /// Makes `area` the thread's current one.
    ///
    /// # Safety
    ///
    /// The thread is set up, and has claimed `area`. The result takes over one of its holds.
    #[inline]
    pub(super) unsafe fn enter(thread: &Thread, area: Area) -> Self {
        // SAFETY: the last hold on the area moves the gate off it before it releases the claim.
        unsafe { thread.enter(areas::decoy(area)) };
        Self { area, _same_thread: PhantomData }
    }

    #[inline]
    pub(crate) fn area(&self) -> Area {
        self.area
    }
}

impl Drop for Hold {
    #[inline]
    fn drop(&mut self) {
        if self.area.claim().is_held_once() {
            thread::with(Thread::leave);
            protocol::release(self.area);
        } else {
            drop_nested_or_visited(self.area);
        }
    }
}

/// A guard that was made in a visit can outlive it, so this area need not be the current one.
#[cold]
#[inline(never)]
fn drop_nested_or_visited(area: Area) {
    if !area.claim().unnest() {
        thread::with(|thread| {
            if current_area(thread) == Some(area) {
                thread.leave();
            }
        });
        protocol::release(area);
    }
}

#[inline]
pub(super) fn current_area(thread: &Thread) -> Option<Area> {
    let gate = thread.gate();
    // SAFETY: the gate of a thread that is set up is its home or a decoy.
    (gate != thread.home() && !thread.is_newcomer()).then(|| unsafe { areas::with_decoy(gate) })
}

#[inline(always)]
fn claim(thread: &Thread) -> Area {
    let area = if startup::uses_rseq() {
        protocol::claim_by_sequence()
    } else {
        areas::primary(os::current_cpu()).filter(|area| area.claim().try_atomically())
    };
    area.unwrap_or_else(|| claim_spare(thread))
}

#[inline(never)]
fn claim_spare(thread: &Thread) -> Area {
    let base = thread.last_spare.load(Relaxed);
    // SAFETY: `last_spare` is null or an area's base.
    let last = (!base.is_null()).then(|| unsafe { Area::from_base(base) });
    let area = last
        .filter(|area| area.claim().try_atomically())
        .unwrap_or_else(protocol::claim_spare_atomically);
    thread.last_spare.store(area.base(), Relaxed);
    area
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
///
/// # Safety
///
/// `route` and `locate` lead to the same `Local<W>` in any area.
#[inline(always)]
pub(crate) unsafe fn this_cpu<'a, O: Operation, W: Word>(
    route: Route,
    operands: Operands<W>,
    locate: impl FnOnce(Area) -> &'a W::Atomic,
) -> W {
    // SAFETY: the caller's terms cover both calls.
    unsafe {
        thread::with(|thread| rseq::apply::<O, W>(thread, route, operands))
            .unwrap_or_else(|| apply_in_hold::<O, W>(operands, locate))
    }
}

/// # Safety
///
/// `locate` gives the area's own copy.
#[cold]
#[inline(never)]
unsafe fn apply_in_hold<'a, O: Operation, W: Word>(
    operands: Operands<W>,
    locate: impl FnOnce(Area) -> &'a W::Atomic,
) -> W {
    let hold = thread::with(Hold::without_fast_sequence);
    // SAFETY: the hold makes this thread the only writer.
    unsafe { arch::local::apply::<O, W>(locate(hold.area()), operands) }
}
