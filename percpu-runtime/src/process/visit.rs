//! `on_each_cpu` and `on_cpu`: the calling thread claims each area in turn.

use core::time::Duration;
use std::vec::Vec;

use super::guard::{self, RawGuard};
use super::protocol::{AnyArea, Progress, Visit};
use super::thread::{self, Thread};
use super::{areas, os, startup};
use crate::backend::PATIENCE;
use crate::layout::area::Area;
use crate::layout::table;
use crate::word::atomic::Ordering::Relaxed;

const FIRST_NAP: Duration = Duration::from_micros(20);
const LONGEST_NAP: Duration = Duration::from_millis(5);

/// Each stopped area sends a thread to a spare, which is never freed. So only this many are stopped
/// at once, for as long as [`GENTLE`].
const FEW_STOPS: usize = 4;
const GENTLE: Duration = Duration::from_millis(100);

/// More than any time slice of a fair scheduler.
const TURN: Duration = Duration::from_millis(30);

/// Areas, by rising index.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct CpuSet(Vec<Area>);

impl CpuSet {
    #[inline]
    pub(crate) fn new() -> Self {
        Self(Vec::new())
    }

    /// `area` comes after each that is there.
    #[inline]
    pub(crate) fn insert(&mut self, area: Area) {
        self.0.push(area);
    }

    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = Area> {
        self.0.iter().copied()
    }
}

protect!(visit);

/// Runs `f` as the holder of `only`, or of each area. Gives those that stayed busy.
#[inline(never)]
pub(crate) fn visit(only: Option<Area>, f: &(dyn Fn() + Sync), limit: Option<Duration>) -> CpuSet {
    thread::with(|thread| {
        startup::prepare(thread);
        // Visits can make spares, so the list is taken first.
        let begin = |area| (Visit::new(area), visits(area));
        let mut pending: Vec<_> = match only {
            Some(area) => [begin(area)].into(),
            None => table::areas().map(begin).collect(),
        };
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
    areas::state(area).holder_visits.load(Relaxed)
}

/// Tells other visitors that this area stays held until its holder's visit ends.
struct Announcement(Option<Area>);

impl Announcement {
    fn new(held: Area) -> Self {
        // An outer visit may have said so already.
        Self((areas::state(held).holder_visits.fetch_or(1, Relaxed) & 1 == 0).then_some(held))
    }
}

impl Drop for Announcement {
    #[inline]
    fn drop(&mut self) {
        self.0.inspect(|&area| _ = areas::state(area).holder_visits.fetch_add(1, Relaxed));
    }
}

/// Only waiting counts against a limit. The visitor's function may take as long as it likes.
struct Clock {
    limit: Option<Duration>,
    waited: Duration,
    /// What `waited` was when an area was last visited.
    last_progress: Duration,
    /// The CPU time that the visitor has had since its patience ran out.
    run_since_overdue: Duration,
    nap: Duration,
}

impl Clock {
    fn new(limit: Option<Duration>) -> Self {
        let zero = Duration::ZERO;
        Self { limit, waited: zero, last_progress: zero, run_since_overdue: zero, nap: FIRST_NAP }
    }

    fn is_early(&self) -> bool {
        self.waited < self.limit.map_or(GENTLE, |limit| GENTLE.min(limit / 2))
    }

    /// With no limit from the caller, a holder is late only once it has surely had a CPU. So the
    /// visitor stops sleeping, and competes with it. By the time that the visitor has had a turn, a
    /// fair scheduler has given one to each other thread that is ready, however many there are.
    fn is_late(&mut self, has_progressed: bool) -> bool {
        if has_progressed {
            (self.last_progress, self.run_since_overdue) = (self.waited, Duration::ZERO);
        }
        self.limit.map_or(self.run_since_overdue >= TURN, |limit| self.waited >= limit)
    }

    fn nap(&mut self) {
        if self.limit.is_none() && self.waited - self.last_progress >= PATIENCE {
            os::run_for(TURN / 32);
            self.run_since_overdue += TURN / 32;
        } else {
            self.waited += os::nap(self.nap);
            self.nap = LONGEST_NAP.min(self.nap * 2);
        }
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
        // SAFETY: the visit has claimed the area with one guard.
        let guard = unsafe { RawGuard::adopt(visit.area()) };
        let _first = guard::put_first(thread, &guard, outer);
        f();
    }
    progress
}
