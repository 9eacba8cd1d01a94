//! Updates without a guard: one sequence at the call site, and one call for all else.
//!
//! A thread that is preempted inside a guard sends the next one to a spare. So a thread that runs
//! sequences takes a guard here only if another holds its CPU's area.

use super::guard::{self, RawGuard};
use super::protocol::{self, AnyArea, MAX_RESTARTS};
use super::thread::{self, Thread};
use super::{areas, startup};
use crate::backend::Update;
use crate::layout::area::Area;
use crate::layout::storage::{self, Storage};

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

/// This is the usual way inside a guard, on the portable backend, and in a shared object whose
/// thread-local storage is at no fixed offset. It tries only the area that the thread points at.
///
/// The update is first, where a caller that was given its input has that already.
///
/// # Safety
///
/// The copies in `storage` have the type that `update` is for.
#[cfg_attr(has_rseq, cold)]
#[inline(never)]
unsafe fn after_miss<U: Update, S: Storage + ?Sized>(update: U, storage: &S) -> U::Output {
    let output = thread::try_with(
        #[inline(always)]
        |thread| {
            let area = thread.area()?;
            if area.claim().is_held_by(thread.token()) {
                // SAFETY: the thread holds the area, and no user code runs that could end that.
                return Some(unsafe { update.as_owner(storage::find(storage, area)?) });
            }
            if let Some(sequence) = thread.sequence() {
                // SAFETY: the sequence is this thread's, and the route is the storage's.
                return unsafe { update.in_sequence(sequence, storage::route(storage)) };
            }
            let copy = storage::find(storage, area)?;
            // SAFETY: the claim counts one guard, which makes the thread the owner of the copy.
            guard::claim_atomically(thread, area).then(|| unsafe {
                let _guard = RawGuard::adopt(area);
                update.as_owner(copy)
            })
        },
    );
    // SAFETY: the copies have the update's type.
    output.unwrap_or_else(|| unsafe { retry(update, storage) })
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
    let sequence = thread.sequence().filter(|_| thread.held_area().is_none())?;
    for _ in 0..MAX_RESTARTS {
        let area = protocol::open_to_sequences()?;
        // SAFETY: the thread is prepared and holds no area, and this one was free.
        unsafe { thread.point_at(area) };
        let Some(copy) = storage::find(storage, area) else { return Some(Attempt::NoCopy(area)) };
        // SAFETY: the sequence is this thread's, and the route and the copy are the storage's.
        let output = unsafe {
            update
                .in_sequence(sequence, storage::route(storage))
                .or_else(|| update.if_refused(copy))
        };
        if let Some(output) = output {
            return Some(Attempt::Done(output));
        }
    }
    None
}
