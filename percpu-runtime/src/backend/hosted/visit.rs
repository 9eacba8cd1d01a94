//! `on_each_cpu`: the calling thread claims each area in turn.

use std::thread::sleep;
use std::time::{Duration, Instant};
use std::vec::Vec;

use super::hold::Hold;
use super::protocol::{Progress, Visit};
use super::thread::{self, Thread};
use super::{os, startup};
use crate::backend::limits::PATIENCE;
use crate::memory::{self, Area, runtime_variable};
use crate::word::atomic::AtomicUsize;
use crate::word::atomic::Ordering::Relaxed;

const FIRST_NAP: Duration = Duration::from_micros(20);
const LONGEST_NAP: Duration = Duration::from_millis(5);

/// Each stopped area sends a thread to a spare, which is never freed. So only this many are stopped
/// at once, for as long as [`GENTLE`].
const FEW_STOPS: usize = 4;
const GENTLE: Duration = Duration::from_millis(100);

runtime_variable! {
    /// Odd while the area's holder is itself in a visit. It only ends waits early.
    static HOLDER_VISITS: AtomicUsize = AtomicUsize::new(0);
}

/// Areas, by rising index.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct CpuSet(Vec<Area>);

impl CpuSet {
    pub(crate) fn iter(&self) -> impl Iterator<Item = Area> {
        self.0.iter().copied()
    }
}

#[inline(never)]
pub(crate) fn on_each_cpu(f: &(dyn Fn() + Sync), limit: Option<Duration>) -> CpuSet {
    thread::with(|thread| {
        startup::set_up(thread);
        // Visits can make spares, so the list is taken first.
        let mut pending: Vec<_> =
            memory::areas().map(|area| (Visit::new(area), visits(area))).collect();
        let announcement = thread.held_area().map(Announcement::new);
        let mut missed = Vec::new();
        let mut clock = Clock::new(limit);
        loop {
            let before = pending.len();
            pending.retain_mut(|(visit, visits_before)| {
                let area = visit.area();
                let progress = try_visit(thread, visit, f);
                // This thread cannot release an area while it waits. Nor can another visitor, who
                // may be waiting for this thread's.
                let is_hopeless = progress == Progress::Busy
                    && (area.claim().is_held_by(thread.token())
                        || announcement.is_some() && visits(area) != *visits_before & !1);
                if is_hopeless || progress == Progress::Unreachable {
                    missed.push(area);
                }
                progress == Progress::Busy && !is_hopeless
            });
            if pending.is_empty() || clock.is_late(pending.len() < before) {
                break;
            }
            let stops = if clock.is_early() { FEW_STOPS } else { pending.len() };
            pending.iter_mut().take(stops).for_each(|(visit, _)| visit.stop());
            clock.nap();
        }
        missed.extend(pending.iter().map(|(visit, _)| visit.area()));
        missed.sort_unstable_by_key(|area| area.index());
        CpuSet(missed)
    })
}

fn visits(area: Area) -> usize {
    area.get(&HOLDER_VISITS).load(Relaxed)
}

/// Tells other visitors that this area stays held until its holder's visit ends.
struct Announcement(Option<Area>);

impl Announcement {
    fn new(held: Area) -> Self {
        // An outer visit may have said so already.
        Self((held.get(&HOLDER_VISITS).fetch_or(1, Relaxed) & 1 == 0).then_some(held))
    }
}

impl Drop for Announcement {
    fn drop(&mut self) {
        self.0.inspect(|area| _ = area.get(&HOLDER_VISITS).fetch_add(1, Relaxed));
    }
}

/// Only waiting counts against a limit. The visitor's function may take as long as it likes.
struct Clock {
    limit: Option<Duration>,
    waited: Duration,
    /// What `waited` was when an area was last visited.
    last_progress: Duration,
    nap: Duration,
}

impl Clock {
    fn new(limit: Option<Duration>) -> Self {
        Self { limit, waited: Duration::ZERO, last_progress: Duration::ZERO, nap: FIRST_NAP }
    }

    fn is_early(&self) -> bool {
        self.waited < self.limit.map_or(GENTLE, |limit| GENTLE.min(limit / 2))
    }

    /// With no limit from the caller, a holder is late only once it has surely had a CPU.
    fn is_late(&mut self, has_progressed: bool) -> bool {
        if has_progressed {
            self.last_progress = self.waited;
        }
        match self.limit {
            Some(limit) => self.waited >= limit,
            None => (self.waited - self.last_progress)
                .checked_sub(PATIENCE)
                .is_some_and(|overdue| overdue >= os::backlog()),
        }
    }

    fn nap(&mut self) {
        let before = Instant::now();
        sleep(self.nap);
        self.waited += before.elapsed();
        self.nap = LONGEST_NAP.min(self.nap * 2);
    }
}

fn try_visit(thread: &Thread, visit: &mut Visit<Area>, f: &dyn Fn()) -> Progress {
    let outer = thread.held_area();
    if outer == Some(visit.area()) {
        f();
        return Progress::Claimed;
    }
    let progress = visit.poll(thread.token());
    if progress == Progress::Claimed {
        // SAFETY: the thread is set up, and the visit has claimed the area with one guard.
        let _hold = unsafe {
            thread.point_at(visit.area());
            Hold::adopt(visit.area())
        };
        let _return = outer.map(|outer| Return { thread, outer });
        f();
    }
    progress
}

/// Takes the thread back to the area of its own guards, even if a visit panics.
struct Return<'t> {
    thread: &'t Thread,
    outer: Area,
}

impl Drop for Return<'_> {
    fn drop(&mut self) {
        // SAFETY: the thread pointed there before.
        unsafe { self.thread.point_at(self.outer) };
    }
}
