//! Taking and dropping a guard.
//!
//! A thread usually holds one area, the one that it points at. Visits can leave it with several.
//! Those form a list, and it points at the first, so new guards always get an area that it holds.

use core::marker::PhantomData;
use core::{iter, ptr};

use super::protocol::{self, AnyArea, Claim};
use super::thread::{self, Thread};
use super::{areas, current_cpu, rarely, startup};
use crate::arch::sequence::Sequence;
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

protect!(take_after_miss, try_take, release_slowly, current_area, has_guard);
protect!(held_areas, link, unlink);

impl RawGuard {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        areas::published_sequence().and_then(Self::by).unwrap_or_else(take_after_miss)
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
        areas::published_sequence().and_then(Self::by).or_else(try_take)
    }

    #[inline(always)]
    fn by(sequence: Sequence) -> Option<Self> {
        let (area, claim) = areas::claim_by(sequence)?;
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
    let guard = thread::with_area_at_hand(
        #[inline(always)]
        |thread, area| nest_or_claim(thread, area, || current_cpu::without_call(thread)),
    );
    guard.unwrap_or_else(take_or_grow)
}

#[cfg_attr(has_rseq, inline(never))]
fn take_or_grow() -> RawGuard {
    take(true).expect("a claim that may make an area succeeds")
}

#[cfg_attr(has_rseq, cold)]
#[inline(never)]
fn try_take() -> Option<RawGuard> {
    take(false)
}

#[inline(always)]
fn take(may_grow: bool) -> Option<RawGuard> {
    let on_last_area = thread::with(
        #[inline(always)]
        |thread| {
            let by_sequence = thread.sequence().and_then(RawGuard::by);
            by_sequence
                .or_else(|| nest_or_claim(thread, thread.area()?, || current_cpu::of(thread)))
        },
    );
    on_last_area.or_else(|| choose_and_claim(may_grow))
}

/// Succeeds if `area`, which the thread points at, is its own already, or is one that it can claim by
/// compare-and-swap. `cpu` gives the CPU of a portable thread, and none for any other.
#[inline(always)]
fn nest_or_claim(
    thread: &Thread,
    area: Area,
    cpu: impl FnOnce() -> Option<usize>,
) -> Option<RawGuard> {
    if area.claim().is_held_by(thread.token()) {
        rarely();
        area.claim().nest();
    } else {
        area.claim().try_atomically(cpu()?, thread.token()).then_some(())?;
        // A handler may have pointed the thread elsewhere since the load.
        if thread.area() != Some(area) {
            // SAFETY: the thread has just claimed the area.
            return Some(unsafe { point_at_claimed(thread, area) });
        }
    }
    // SAFETY: each way counts one guard.
    Some(unsafe { RawGuard::adopt(area) })
}

/// # Safety
///
/// The thread has just claimed `area`, with one guard.
#[cold]
#[inline(never)]
unsafe fn point_at_claimed(thread: &Thread, area: Area) -> RawGuard {
    // SAFETY: a thread that claims is prepared, and found the area free.
    unsafe {
        thread.point_at(area);
        RawGuard::adopt(area)
    }
}

#[cold]
#[inline(never)]
fn choose_and_claim(may_grow: bool) -> Option<RawGuard> {
    thread::with(|thread| {
        startup::prepare(thread);
        // The thread may have met another because it has moved.
        thread.forget_cpu();
        // A handler that comes before the thread points there takes an area of its own.
        // SAFETY: the thread has just claimed the area.
        protocol::claim(thread.token(), may_grow)
            .map(|area| unsafe { point_at_claimed(thread, area) })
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
        // A handler that found the area listed and not yet counted would release it.
        compiler_fence(SeqCst);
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
        let area = thread.held_area().or_else(|| areas::home(Area::likely_cpu()));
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
