//! Taking and dropping a guard.

use core::marker::PhantomData;

use super::protocol::{self, Claim, Site};
use super::thread::{self, Thread};
use super::{areas, rseq, startup};
use crate::memory::Area;
use crate::word::atomic::AtomicUsize;
use crate::word::atomic::Ordering::Relaxed;

/// One of the guards that an area's claim counts.
pub(crate) struct Hold {
    area: Area,
    /// It follows from the area. With it here, a call site keeps no register across a miss.
    claim: &'static Claim,
    _same_thread: PhantomData<*mut ()>,
}

impl Hold {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self::in_sequence().unwrap_or_else(Self::after_miss)
    }

    /// Nothing but a claim makes a thread an owner.
    ///
    /// # Safety
    ///
    /// There are no terms here.
    #[inline(always)]
    pub(crate) unsafe fn assume() -> Self {
        Self::new()
    }

    #[inline(always)]
    pub(crate) fn try_new() -> Option<Self> {
        Self::in_sequence().or_else(Self::try_after_miss)
    }

    #[inline(always)]
    fn in_sequence() -> Option<Self> {
        let (area, claim) = rseq::claim(rseq::published()?)?;
        Some(Self { area, claim, _same_thread: PhantomData })
    }

    #[cfg_attr(has_rseq, cold)]
    #[inline(never)]
    fn after_miss() -> Self {
        thread::with(Self::of)
    }

    #[cfg_attr(has_rseq, cold)]
    #[inline(never)]
    fn try_after_miss() -> Option<Self> {
        thread::with(|thread| Self::nest_or_claim(thread, false))
    }

    #[inline(always)]
    pub(super) fn of(thread: &Thread) -> Self {
        Self::nest_or_claim(thread, true).expect("a claim that may make an area succeeds")
    }

    /// This is the usual way on the portable backend and in a shared object, so it is all inline.
    #[inline(always)]
    fn nest_or_claim(thread: &Thread, may_grow: bool) -> Option<Self> {
        startup::set_up(thread);
        let area = match thread.held_area() {
            Some(area) => {
                area.claim().nest();
                area
            }
            None => claim_last_area(thread).or_else(|| choose_and_claim(thread, may_grow))?,
        };
        // SAFETY: each way counts one guard.
        Some(unsafe { Self::adopt(area) })
    }

    /// # Safety
    ///
    /// This thread holds `area`. The result takes over one of the guards that the claim counts.
    #[inline]
    pub(super) unsafe fn adopt(area: Area) -> Self {
        Self { area, claim: area.claim(), _same_thread: PhantomData }
    }

    #[inline]
    pub(crate) fn area(&self) -> Area {
        self.area
    }
}

impl Drop for Hold {
    #[inline(always)]
    fn drop(&mut self) {
        protocol::release(self.area, self.claim);
    }
}

/// Succeeds if the thread's area is free, is this CPU's, and is claimed in this thread's way.
#[inline(always)]
fn claim_last_area(thread: &Thread) -> Option<Area> {
    if let Some(context) = rseq::context_of(thread) {
        return rseq::claim(context).map(|(area, _)| area);
    }
    let area = thread.area()?;
    area.claim().try_atomically(Area::likely_cpu(), thread.token()).then_some(())?;
    // A handler may have pointed the thread elsewhere since the load.
    if thread.area() != Some(area) {
        // SAFETY: the thread is set up, and has just claimed the area.
        unsafe { thread.point_at(area) };
    }
    Some(area)
}

#[cold]
#[inline(never)]
fn choose_and_claim(thread: &Thread, may_grow: bool) -> Option<Area> {
    let area = protocol::claim(thread.token(), may_grow)?;
    // A handler that comes before this store takes an area of its own.
    // SAFETY: the thread is set up, and has just claimed the area.
    unsafe { thread.point_at(area) };
    Some(area)
}

/// The area of the thread's guards, or else that of the CPU that it is probably on.
#[inline(never)]
pub(crate) fn current_area() -> Area {
    thread::with(|thread| {
        startup::set_up(thread);
        let area = thread.held_area().or_else(|| areas::primary(Area::likely_cpu()));
        area.unwrap_or_else(|| Hold::of(thread).area())
    })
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

    /// # Safety
    ///
    /// There are no terms here.
    #[inline]
    pub(crate) unsafe fn assume() -> Self {
        Self
    }

    #[inline]
    pub(crate) fn debug_assert_in_force(&self) {}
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
