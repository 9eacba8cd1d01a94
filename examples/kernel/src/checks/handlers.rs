//! Tasks, timer interrupts and NMIs increment one counter. Shared atomics keep separate tallies.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU64};

use percpu_runtime::{Local, PreemptGuard, define_per_cpu};

use super::Verdict;
use crate::smp;

define_per_cpu! {
    static EVENTS: Local<u64> = Local::new(0);
    /// Handlers count only while this is set, so each one that counts has landed in the loop.
    static IN_LOOP: AtomicBool = AtomicBool::new(false);
}

static BY_TASKS: AtomicU64 = AtomicU64::new(0);
static BY_TIMERS: AtomicU64 = AtomicU64::new(0);
static BY_NMIS: AtomicU64 = AtomicU64::new(0);

const ENOUGH_TIMERS: u64 = 600;
const ENOUGH_NMIS: u64 = if cfg!(target_arch = "x86_64") { 200 } else { 0 };

fn count_in_handler(tally: &AtomicU64) -> bool {
    let is_in_loop = IN_LOOP.local(&PreemptGuard::new()).load(Relaxed);
    if is_in_loop {
        EVENTS.this_cpu_inc();
        tally.fetch_add(1, Relaxed);
    }
    is_in_loop
}

pub fn on_tick() {
    if count_in_handler(&BY_TIMERS) {
        #[cfg(target_arch = "x86_64")]
        crate::arch::send_nmi_to_others();
    }
}

#[cfg(target_arch = "x86_64")]
pub fn on_nmi() {
    count_in_handler(&BY_NMIS);
}

/// Repeats `add_four` until enough handlers have interrupted it.
fn count_in_task(add_four: impl Fn()) {
    let in_loop = IN_LOOP.remote(smp::this_cpu());
    in_loop.store(true, Relaxed);
    while BY_TIMERS.load(Relaxed) < ENOUGH_TIMERS
        || (..ENOUGH_NMIS).contains(&BY_NMIS.load(Relaxed))
    {
        (0..100).for_each(|_| add_four());
        BY_TASKS.fetch_add(400, Relaxed);
    }
    in_loop.store(false, Relaxed);
}

fn check(job: fn()) -> Verdict {
    let before = EVENTS.sum();
    smp::run_on_all(job);
    let [tasks, timers, nmis] =
        [&BY_TASKS, &BY_TIMERS, &BY_NMIS].map(|tally| tally.swap(0, Relaxed));
    let total = EVENTS.sum() - before;
    println!(
        "counted {total} of {tasks} by tasks, {timers} by timers and {nmis} by NMIs in the loop"
    );
    ensure!(total == tasks + timers + nmis);
    Ok(())
}

pub fn with_local_operations() -> Verdict {
    check(|| {
        count_in_task(|| {
            EVENTS.this_cpu_inc();
            let guard = PreemptGuard::new();
            let events = EVENTS.local(&guard);
            events.inc();
            events.add_unless(1, u64::MAX);
            events.add(events.xchg(0) + 1);
        });
    })
}

pub fn with_load_and_store() -> Verdict {
    check(|| {
        count_in_task(|| {
            let guard = PreemptGuard::new();
            let events = EVENTS.local(&guard);
            (0..4).for_each(|_| events.set(events.read() + 1));
        });
    })
}
