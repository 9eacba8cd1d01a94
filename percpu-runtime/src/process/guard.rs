//! Taking and dropping a guard.
//!
//! A thread usually holds one area, the one that it points at. Visits can leave it with several.
//! Those form a list, and it points at the first, so new guards always get an area that it holds.

use core::marker::PhantomData;
use core::{iter, ptr};

use super::protocol::{self, AnyArea, Claim};
use super::thread::{self, PORTABLE, Thread};
use super::{areas, startup};
use crate::layout::area::Area;
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::{AtomicUsize, compiler_fence};

/// One of the guards that an area's claim counts.
pub(crate) struct RawGuard {
    area: Area,
    /// It follows from the area. With it here, a call site keeps no register across a miss.
    claim: &'static Claim,
    _same_thread: PhantomData<*mut ()>,
}

protect!(take_after_miss, take_slowly, release_slowly, current_area, has_guard);
protect!(held_areas, link, unlink);

impl RawGuard {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self::at_call_site().unwrap_or_else(take_after_miss)
    }

    /// Nothing but a claim makes a thread an owner.
    ///
    /// # Safety
    ///
    /// It takes a real guard, so it has no terms here.
    #[inline(always)]
    pub(crate) unsafe fn assume() -> Self {
        Self::new()
    }

    #[inline(always)]
    pub(crate) fn try_new() -> Option<Self> {
        Self::at_call_site().or_else(|| take_slowly(false))
    }

    #[inline(always)]
    fn at_call_site() -> Option<Self> {
        let (area, claim) = areas::claim_by(areas::published_sequence()?)?;
        Some(Self { area, claim, _same_thread: PhantomData })
    }

    /// # Safety
    ///
    /// This thread holds `area`. The result takes over one of the guards that the claim counts.
    #[inline(always)]
    pub(super) unsafe fn adopt(area: Area) -> Self {
        Self { area, claim: area.claim(), _same_thread: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn area(&self) -> Area {
        self.area
    }
}

impl Drop for RawGuard {
    #[inline(always)]
    fn drop(&mut self) {
        if !self.claim.try_release() {
            release_slowly(self.area);
        }
    }
}

/// This is the usual way for a nested guard and on the portable backend.
#[cfg_attr(has_rseq, cold)]
#[inline(never)]
fn take_after_miss() -> RawGuard {
    thread::try_with(on_last_area)
        .or_else(|| take_slowly(true))
        .expect("a claim that may make an area succeeds")
}

/// Succeeds if the area that the thread points at is its own, or is free and is this CPU's.
#[inline(always)]
fn on_last_area(thread: &Thread) -> Option<RawGuard> {
    let area = thread.area()?;
    let area = if area.claim().is_held_by(thread.token()) {
        area.claim().nest();
        area
    } else if let Some(sequence) = thread.sequence() {
        areas::claim_by(sequence)?.0
    } else {
        claim_atomically(thread, area).then_some(())?;
        // A handler may have pointed the thread elsewhere since the load.
        if thread.area() != Some(area) {
            // SAFETY: the thread is prepared, and has just claimed the area.
            unsafe { thread.point_at(area) };
        }
        area
    };
    // SAFETY: each way counts one guard.
    Some(unsafe { RawGuard::adopt(area) })
}

/// Claims `area` if the thread is a portable one, and the area is free and is this CPU's.
#[inline(always)]
pub(super) fn claim_atomically(thread: &Thread, area: Area) -> bool {
    thread.mode.load(Relaxed) == PORTABLE
        && area.claim().try_atomically(thread.likely_cpu(), thread.token())
}

#[cfg_attr(has_rseq, cold)]
#[inline(never)]
fn take_slowly(may_grow: bool) -> Option<RawGuard> {
    thread::with(|thread| {
        startup::prepare(thread);
        on_last_area(thread).or_else(|| {
            // The thread may have met another because it has moved.
            thread.forget_cpu();
            let area = protocol::claim(thread.token(), may_grow)?;
            // A handler that comes before this store takes an area of its own.
            // SAFETY: the thread is prepared, and has just claimed the area with one guard.
            unsafe {
                thread.point_at(area);
                Some(RawGuard::adopt(area))
            }
        })
    })
}

#[cold]
#[inline(never)]
fn release_slowly(area: Area) {
    if area.claim().guards() == 2 && is_listed(area) {
        // The other guard is the list's own.
        thread::with(|thread| unlink(thread, area));
        areas::state(area).next_held.store(ptr::null_mut(), Relaxed);
        compiler_fence(SeqCst);
        protocol::release(area);
    }
    protocol::release(area);
}

// The list of held areas. Each one's `next_held` is the base of the next, or its own at the end.
// The list counts as a guard in each, so that the last real guard drops by the slow way. Handlers
// leave it alone, as they drop only their own guards, and make no visits.

fn is_listed(area: Area) -> bool {
    !areas::state(area).next_held.load(Relaxed).is_null()
}

#[inline]
fn next_held(area: Area) -> Option<Area> {
    let next = areas::state(area).next_held.load(Relaxed);
    // SAFETY: `link` stores only bases.
    (!next.is_null() && next != area.base()).then(|| unsafe { Area::from_base(next) })
}

fn link(area: Area, next: Option<Area>) {
    if !is_listed(area) {
        area.claim().nest();
    }
    areas::state(area).next_held.store(next.unwrap_or(area).base(), Relaxed);
}

fn held_areas(thread: &Thread) -> impl Iterator<Item = Area> {
    iter::successors(thread.held_area(), |&area| next_held(area))
}

fn unlink(thread: &Thread, area: Area) {
    let next = next_held(area);
    match (held_areas(thread).take_while(|&held| held != area).last(), next) {
        (Some(before), _) => link(before, next),
        // SAFETY: the thread holds the next area.
        (None, Some(next)) => unsafe { thread.point_at(next) },
        (None, None) => {}
    }
}

/// Makes the area of `guard` the one that new guards get, until the result is dropped. It then
/// comes after each other area that the thread holds.
pub(super) fn put_first<'a>(
    thread: &'a Thread,
    guard: &'a RawGuard,
    outer: Option<Area>,
) -> impl Drop {
    struct First<'a>(&'a Thread, Area);

    impl Drop for First<'_> {
        #[inline]
        fn drop(&mut self) {
            let Self(thread, area) = *self;
            if let Some(last) = held_areas(thread).last().filter(|&last| last != area) {
                unlink(thread, area);
                link(area, None);
                link(last, Some(area));
            }
        }
    }

    outer.inspect(|&outer| link(outer, next_held(outer)));
    link(guard.area, outer);
    // SAFETY: a thread that has a guard is prepared, and found its area free.
    unsafe { thread.point_at(guard.area) };
    First(thread, guard.area)
}

/// The area of the thread's guards, or else that of the CPU that it is probably on.
#[inline(never)]
pub(crate) fn current_area() -> Area {
    thread::with(|thread| {
        startup::prepare(thread);
        let area = thread.held_area().or_else(|| areas::home(thread.likely_cpu()));
        area.unwrap_or_else(|| RawGuard::new().area())
    })
}

#[inline(never)]
pub(crate) fn has_guard() -> bool {
    thread::with(Thread::held_area).is_some()
}

/// A process has no interrupts, and a signal handler may not take an `IrqGuard`.
pub(crate) struct RawMask;

impl RawMask {
    /// # Safety
    ///
    /// The result is dropped before the guard.
    #[inline]
    pub(crate) unsafe fn new(_: &RawGuard) -> Self {
        Self
    }

    /// # Safety
    ///
    /// It does nothing, so it has no terms here.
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
