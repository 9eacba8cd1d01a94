//! `on_each_cpu`: the calling thread claims each area in turn.

use std::thread::sleep;
use std::time::{Duration, Instant};
use std::vec::Vec;

use super::hold::Hold;
use super::protocol::{Progress, Visit};
use super::startup;
use super::thread::{self, Thread};
use crate::backend::limits::PATIENCE;
use crate::memory::{self, Area};

const FIRST_NAP: Duration = Duration::from_micros(20);
const LONGEST_NAP: Duration = Duration::from_millis(5);

/// Each stopped area sends a thread to a spare, which is never freed. So only this many are stopped
/// at once, until time runs short.
const FEW_STOPS: usize = 4;

/// Areas, by rising index.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct CpuSet(Vec<Area>);

impl CpuSet {
    pub(crate) fn iter(&self) -> impl Iterator<Item = Area> {
        self.0.iter().copied()
    }
}

pub(crate) fn on_each_cpu(f: &(dyn Fn() + Sync), limit: Option<Duration>) -> CpuSet {
    let patience = limit.unwrap_or(PATIENCE);
    thread::with(|thread| {
        startup::set_up(thread);
        // Visits can make spares, so the list is taken first.
        let mut pending: Vec<_> = memory::areas().map(Visit::new).collect();
        let mut missed = Vec::new();
        let (mut waited, mut nap) = (Duration::ZERO, FIRST_NAP);
        loop {
            pending.retain_mut(|visit| {
                let progress = try_visit(thread, visit, f);
                if progress == Progress::Unreachable {
                    missed.push(visit.area());
                }
                progress == Progress::Busy
            });
            if pending.is_empty() || waited >= patience {
                break;
            }
            let stops = if waited < patience / 2 { FEW_STOPS } else { pending.len() };
            pending.iter_mut().take(stops).for_each(Visit::stop);
            // Only waiting counts against the limit. `f` may take as long as it likes.
            let before = Instant::now();
            sleep(nap);
            waited += before.elapsed();
            nap = LONGEST_NAP.min(nap * 2);
        }
        missed.extend(pending.iter().map(Visit::area));
        missed.sort_unstable_by_key(|area| area.index());
        CpuSet(missed)
    })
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
