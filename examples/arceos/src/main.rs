//! An ArceOS program whose tasks count in per-CPU variables while they are preempted, sleep, yield
//! and move. ArceOS's own variables are in the same areas, through the stand-in in `percpu/`.

#![no_std]
#![no_main]
#![cfg_attr(feature = "tls", feature(thread_local))]

extern crate alloc;

#[cfg(target_arch = "x86_64")]
mod entry_code;
mod tasks;

use alloc::vec::Vec;
use core::cell::Cell;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};
use core::time::Duration;

use axstd::os::arceos::modules::axhal::percpu::this_cpu_id;
use axstd::{println, thread};
use axtask::AxCpuMask;
use percpu_runtime::{Local, LocalLock, PreemptGuard, cpus, define_per_cpu, variables};

const CPUS: usize = 4;
const ROUNDS: usize = 20;

define_per_cpu! {
    static UNGUARDED: Local<u64> = Local::new(0);
    static GUARDED: Local<u64> = Local::new(0);
    static LOCKED: LocalLock<u64> = LocalLock::new(0);
    static MASKED: Cell<u64> = Cell::new(0);
    /// The task that counted last, and so whether another came between two of a task's steps.
    static LAST_TASK: Local<usize> = Local::new(0);
}

static TALLY: AtomicU64 = AtomicU64::new(0);
static PREEMPTIONS: AtomicU64 = AtomicU64::new(0);

/// Adds one in each way, and tells whether another task has counted here since this one.
fn count(task: usize) -> bool {
    UNGUARDED.this_cpu_inc();
    MASKED.with(|masked| masked.set(masked.get() + 1));
    let guard = PreemptGuard::new();
    assert_eq!(guard.cpu().index(), this_cpu_id());
    // A load and a store lose counts unless the guard keeps other tasks out.
    let guarded = GUARDED.local(&guard);
    let before = guarded.read();
    *LOCKED.local(&guard).lock() += 1;
    guarded.set(before + 1);
    TALLY.fetch_add(1, Relaxed);
    LAST_TASK.local(&guard).xchg(task) != task
}

fn work(task: usize) {
    #[cfg(feature = "tls")]
    #[thread_local]
    static OWN_ROUNDS: Cell<usize> = Cell::new(0);

    for round in 0..ROUNDS {
        #[cfg(feature = "tls")]
        assert_eq!(OWN_ROUNDS.replace(round + 1), round);
        axtask::set_current_affinity(AxCpuMask::one_shot((task + round / 4) % CPUS));
        count(task);
        match task % 3 {
            0 => thread::sleep(Duration::from_millis(2)),
            1 => thread::yield_now(),
            // It never gives way, so only preemption lets another task in.
            _ => {
                let end = axstd::time::Instant::now() + Duration::from_millis(70);
                while axstd::time::Instant::now().duration_since(end).is_zero() {
                    PREEMPTIONS.fetch_add(count(task).into(), Relaxed);
                }
            }
        }
    }
}

/// The sum of the copies that only their own CPU may read.
fn private_totals() -> [u64; 2] {
    (0..CPUS).fold([0; 2], |[locked, masked], cpu| {
        axtask::set_current_affinity(AxCpuMask::one_shot(cpu));
        [locked + *LOCKED.local(&PreemptGuard::new()).lock(), masked + MASKED.get()]
    })
}

#[unsafe(no_mangle)]
fn main() {
    println!("{}", percpu_runtime::layout_table());
    assert_eq!(cpus().count(), CPUS);
    assert!(variables().any(|variable| variable.name() == "CURRENT_TASK_PTR"));
    #[cfg(target_arch = "x86_64")]
    entry_code::check();

    let workers: Vec<_> = (1..=24).map(|task| tasks::spawn(move || work(task))).collect();
    workers.iter().for_each(|worker| _ = worker.join());

    let (tally, preemptions) = (TALLY.load(Relaxed), PREEMPTIONS.load(Relaxed));
    let [locked, masked] = private_totals();
    let totals = [UNGUARDED.sum(), GUARDED.sum(), locked, masked];
    println!("counted {totals:?} of {tally}, through {preemptions} preemptions: {UNGUARDED:?}");
    assert_eq!(totals, [tally; 4]);
    assert!(preemptions > 0 && UNGUARDED.iter().all(|copy| copy.read() > 0));
    println!("ARCEOS PASSED");

    // This is wrong on purpose. The check on the switch path must end the run with its panic.
    tasks::spawn(|| {
        let _guard = PreemptGuard::new();
        axtask::exit(0);
    })
    .join();
}
