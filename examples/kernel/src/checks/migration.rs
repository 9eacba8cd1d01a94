//! Tasks count while the scheduler moves them between CPUs.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use percpu_runtime::{Local, PreemptGuard, kernel, per_cpu};

use super::Verdict;
use crate::scheduler::{self, Task};
use crate::{TICKS, arch, smp};

#[per_cpu]
static WORK: Local<u64> = Local::new(0);
/// The base register does not lead straight to a lazy copy, so that is changed in another way.
#[per_cpu(lazy)]
static LAZY_WORK: Local<u64> = Local::new(0);

static TALLY: AtomicU64 = AtomicU64::new(0);
static MOVES: AtomicU64 = AtomicU64::new(0);
static SWITCHES_IN_GUARD: AtomicU64 = AtomicU64::new(0);
static SWITCHES_AT_DROP: AtomicU64 = AtomicU64::new(0);
static SWITCHES_MISSED: AtomicU64 = AtomicU64::new(0);
static INTRUSIONS: AtomicU64 = AtomicU64::new(0);
static UNBALANCED_CPUS: AtomicU64 = AtomicU64::new(0);

fn record(tally: &AtomicU64, happened: bool) {
    tally.fetch_add(happened.into(), Relaxed);
}

fn task(task: &Task) {
    for _ in 0..20 {
        // Count with no guard, until the task has been preempted a few times.
        let (turns, cpu) = (task.turns(), arch::hardware_id());
        while task.turns() < turns + 4 {
            (0..50).for_each(|_| WORK.this_cpu_inc());
            (0..30).for_each(|_| LAZY_WORK.this_cpu_inc());
            TALLY.fetch_add(80, Relaxed);
        }
        record(&MOVES, arch::hardware_id() != cpu);

        // Hold a guard over a tick, which asks for a switch.
        let guard = PreemptGuard::new();
        let (turns, cpu) = (task.turns(), arch::hardware_id());
        let ticks = TICKS.remote(guard.cpu());
        let work_here = || WORK.local(&guard).read() + LAZY_WORK.local(&guard).read();
        let (work, start) = (work_here(), ticks.read());
        smp::wait_until(|| ticks.read() != start || task.turns() != turns);
        record(&SWITCHES_IN_GUARD, task.turns() != turns || arch::hardware_id() != cpu);
        // A task that moved in the middle of an increment would finish it on this copy.
        record(&INTRUSIONS, work_here() != work);
        drop(guard);
        record(if task.turns() == turns { &SWITCHES_MISSED } else { &SWITCHES_AT_DROP }, true);
    }
}

pub fn check() -> Verdict {
    let before = WORK.sum() + LAZY_WORK.sum();
    scheduler::run_tasks(task);
    smp::run_on_all(|| record(&UNBALANCED_CPUS, !kernel::may_preempt()));

    let total = WORK.sum() + LAZY_WORK.sum() - before;
    let [tally, moves, switches_in_guard, at_drop, missed, unbalanced_cpus] =
        [&TALLY, &MOVES, &SWITCHES_IN_GUARD, &SWITCHES_AT_DROP, &SWITCHES_MISSED, &UNBALANCED_CPUS]
            .map(|tally| tally.swap(0, Relaxed));
    println!(
        "counted {total} of {tally}; {moves} moves seen, {switches_in_guard} switches inside guards, \
         {at_drop} as they dropped"
    );
    ensure!(switches_in_guard == 0);
    ensure!(missed == 0 && at_drop > 0);
    ensure!(total == tally && moves > 0);
    ensure!(INTRUSIONS.swap(0, Relaxed) == 0);
    ensure!(unbalanced_cpus == 0);
    Ok(())
}
