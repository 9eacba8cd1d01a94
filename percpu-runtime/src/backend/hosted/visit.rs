//! `on_each_cpu`: the calling thread claims each area in turn.

use std::thread::sleep;
use std::time::{Duration, Instant};
use std::vec::Vec;

use super::hold::Hold;
use super::protocol::{Progress, Visit};
use super::thread::{self, Thread};
use super::{areas, startup};
use crate::backend::PATIENCE;
use crate::memory::{self, Area};

const FIRST_NAP: Duration = Duration::from_micros(20);
const LONGEST_NAP: Duration = Duration::from_millis(5);

/// Areas, by rising index.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct CpuSet(Vec<Area>);

impl CpuSet {
    pub(crate) fn iter(&self) -> impl Iterator<Item = Area> {
        self.0.iter().copied()
    }
}

pub(crate) fn on_each_cpu(f: &(dyn Fn() + Sync)) -> CpuSet {
    thread::with(|thread| {
        if thread.is_newcomer() {
            startup::set_up(thread);
        }
        let caller = Caller { thread, hold: Hold::nested(thread) };
        // Visits can make spares, so the list is taken first.
        let mut pending: Vec<_> = memory::areas().map(Visit::new).collect();
        let mut missed = Vec::new();
        let (mut waited, mut nap) = (Duration::ZERO, FIRST_NAP);
        loop {
            pending.retain_mut(|visit| {
                let progress = caller.try_visit(visit, f);
                if progress == Progress::Unreachable {
                    missed.push(visit.area());
                }
                progress == Progress::Busy
            });
            if pending.is_empty() || waited >= PATIENCE {
                break;
            }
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

struct Caller<'t> {
    thread: &'t Thread,
    /// Keeps the caller's own area claimed, even if `f` drops the caller's guards.
    hold: Option<Hold>,
}

impl Caller<'_> {
    fn try_visit(&self, visit: &mut Visit<Area>, f: &dyn Fn()) -> Progress {
        if self.hold.as_ref().is_some_and(|hold| hold.area() == visit.area()) {
            f();
            return Progress::Claimed;
        }
        let progress = visit.poll();
        if progress == Progress::Claimed {
            // SAFETY: the thread is set up, and the visit counted one hold.
            let _hold = unsafe { Hold::enter(self.thread, visit.area()) };
            let _return = Return(self);
            f();
        }
        progress
    }
}

/// Puts the gate back after a visit, even one that panics or leaves a guard behind.
struct Return<'a>(&'a Caller<'a>);

impl Drop for Return<'_> {
    fn drop(&mut self) {
        let Caller { thread, hold } = self.0;
        match hold {
            // SAFETY: the hold is there, and the area's last one moves the gate.
            Some(hold) => unsafe { thread.enter(areas::decoy(hold.area())) },
            None => thread.leave(),
        }
    }
}
