//! Updates without a guard: one sequence at the call site, and one call for all else.
//!
//! A thread that is preempted inside a guard sends the next one to a spare. So a thread that runs
//! sequences takes a guard here only if another holds its CPU's area, or that has an atomic key, or
//! its sequences keep aborting.

use super::guard::RawGuard;
use super::protocol::{self, AnyArea, MAX_RESTARTS};
use super::thread::{self, Thread};
use super::{areas, current_cpu, rarely, startup};
use crate::backend::Update;
use crate::layout::area::Area;
use crate::layout::storage::{self, Storage, Whole};

/// Applies `update` to the copy in an area that the thread owns for that instant.
///
/// # Safety
///
/// The copies in `storage` have the type that `update` is for.
#[inline(always)]
pub(crate) unsafe fn this_cpu<U: Update, S: Storage + ?Sized>(storage: &S, update: U) -> U::Output {
    let route = storage::route(storage);
    // SAFETY: a published sequence is right for each thread, and the copies have the update's type.
    unsafe {
        match areas::published_sequence().and_then(|sequence| update.in_sequence(sequence, route)) {
            Some(output) => output,
            None => after_miss(update, storage),
        }
    }
}

/// This is the usual way inside a guard, on the portable backend, and for a copy that no route leads
/// to. It tries only the area that the thread points at, and only if that needs no call, so that it
/// has no frame.
///
/// The update is first, where a caller that was given its input has that already.
///
/// # Safety
///
/// The copies in `storage` have the type that `update` is for.
#[cfg_attr(has_rseq, cold, inline(never))]
#[cfg_attr(not(has_rseq), inline(always))]
unsafe fn after_miss<U: Update, S: Storage + ?Sized>(update: U, storage: &S) -> U::Output {
    // SAFETY: the copies have the update's type.
    unsafe {
        let output = thread::with_area_at_hand(
            #[inline(always)]
            |thread, area| {
                in_area(update, storage, thread, area, || current_cpu::without_call(thread))
            },
        );
        output.unwrap_or_else(|| with_calls(update, storage))
    }
}

/// As [`after_miss`], where it takes a call to find the thread's state or its CPU, or call sites have
/// no offsets.
///
/// # Safety
///
/// The copies in `storage` have the type that `update` is for.
#[inline(never)]
unsafe fn with_calls<U: Update, S: Storage + ?Sized>(update: U, storage: &S) -> U::Output {
    // SAFETY: the copies have the update's type, and the sequence is this thread's.
    unsafe {
        let output = thread::with(
            #[inline(always)]
            |thread| {
                let route = storage::route(storage);
                thread.sequence().and_then(|sequence| update.in_sequence(sequence, route)).or_else(
                    || in_area(update, storage, thread, thread.area()?, || current_cpu::of(thread)),
                )
            },
        );
        output.unwrap_or_else(|| retry(update, storage))
    }
}

/// Applies `update` in `area`: as its holder, by a claim with compare-and-swap, or by a sequence.
/// `cpu` gives the CPU of a portable thread, and none for any other.
///
/// # Safety
///
/// The copies in `storage` have the type that `update` is for.
#[inline(always)]
unsafe fn in_area<U: Update, S: Storage + ?Sized>(
    update: U,
    storage: &S,
    thread: &Thread,
    area: Area,
    cpu: impl FnOnce() -> Option<usize>,
) -> Option<U::Output> {
    let (whole, offset) = storage.__split();
    let copy = whole.find_without_call(area)?.wrapping_add(offset);
    if area.claim().is_held_by(thread.token()) {
        rarely();
        // SAFETY: the thread holds the area, and no user code runs that could end that.
        return Some(unsafe { update.as_owner(copy) });
    }
    let Some(cpu) = cpu() else {
        // SAFETY: the copy is the area's, and has the update's type.
        return unsafe { thread.run_sequence_on(area, copy, update) };
    };
    area.claim().try_atomically(cpu, thread.token()).then_some(())?;
    // SAFETY: the claim counts one guard, which makes the thread the owner of the copy.
    Some(unsafe { update.with_guard(copy, RawGuard::adopt(area)) })
}

/// What came of trying an update in one area.
enum Attempt<Output> {
    Done(Output),
    NoCopy(Area),
}

/// # Safety
///
/// The copies in `storage` have the type that `update` is for.
#[cold]
#[inline(never)]
unsafe fn retry<U: Update, S: Storage + ?Sized>(update: U, storage: &S) -> U::Output {
    // SAFETY: the copies have the update's type.
    let attempt = thread::with(|thread| unsafe { in_home_area(update, storage, thread) });
    let attempt = attempt.unwrap_or_else(|| {
        let guard = RawGuard::new();
        match storage::find(storage, guard.area()) {
            // SAFETY: the guard makes the thread the owner of the copy.
            Some(copy) => Attempt::Done(unsafe { update.as_owner(copy) }),
            None => Attempt::NoCopy(guard.area()),
        }
    });
    match attempt {
        Attempt::Done(output) => output,
        // An initialiser may move a coroutine to another thread, so all starts afresh after it.
        // SAFETY: the copies have the update's type.
        Attempt::NoCopy(area) => update
            .if_missing(storage, area)
            .unwrap_or_else(|| unsafe { after_miss(update, storage) }),
    }
}

/// Runs the sequence again, on this CPU's home area, unless this thread or another holds a guard.
///
/// # Safety
///
/// The copies in `storage` have the type that `update` is for.
#[inline]
unsafe fn in_home_area<U: Update, S: Storage + ?Sized>(
    update: U,
    storage: &S,
    thread: &Thread,
) -> Option<Attempt<U::Output>> {
    startup::prepare(thread);
    if thread.held_area().is_some() {
        return None;
    }
    for _ in 0..MAX_RESTARTS {
        let area = protocol::open_to_sequences()?;
        // SAFETY: the thread is prepared and holds no area, and this one was free.
        unsafe { thread.point_at(area) };
        let Some(copy) = storage::find(storage, area) else { return Some(Attempt::NoCopy(area)) };
        // SAFETY: the copy is the area's, and has the update's type.
        let output = unsafe {
            thread.run_sequence_on(area, copy, update).or_else(|| update.if_refused(copy))
        };
        if let Some(output) = output {
            return Some(Attempt::Done(output));
        }
    }
    None
}
