//! The classic demonstration of local operations, and then what they cost.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use percpu_runtime::{
    BusyCpus, Local, PreemptGuard, backend, cpus, define_per_cpu, on_each_cpu, portable_cause,
};

define_per_cpu! {
    static TICKS: Local<u64> = Local::new(0);
    static EVENTS: Local<u64> = Local::new(0);
}

const THREADS: u64 = 16;
const INCREMENTS: u64 = if cfg!(debug_assertions) { 100_000 } else { 4_000_000 };

fn main() -> Result<(), BusyCpus> {
    match portable_cause() {
        Some(cause) => println!("Backend: {}, because {cause}", backend()),
        None => println!("Backend: {}", backend()),
    }

    for tick in 1..=3 {
        thread::sleep(Duration::from_millis(100));
        on_tick()?;
        assert!(TICKS.iter().all(|count| count.read() == tick));
    }

    let shared = AtomicU64::new(0);
    let per_cpu_cost = count_on_many_threads(|| EVENTS.this_cpu_inc());
    let shared_cost = count_on_many_threads(|| _ = shared.fetch_add(1, Relaxed));
    assert_eq!([EVENTS.sum(), shared.into_inner()], [THREADS * INCREMENTS; 2]);
    println!("{THREADS} threads counted to {}, which is exact", EVENTS.sum());
    println!("this_cpu_inc:      {per_cpu_cost:6.2} ns of CPU time for each increment");
    println!("one shared atomic: {shared_cost:6.2} ns of CPU time for each increment");
    if cfg!(debug_assertions) {
        println!("This is a debug build. Add `--release` for figures that mean something.");
    }
    Ok(())
}

fn on_tick() -> Result<(), BusyCpus> {
    // Only the owner of a counter may write it.
    on_each_cpu(|guard| {
        println!("Increment on cpu {}", guard.cpu());
        TICKS.local(guard).inc();
    })?;

    // Any CPU may read them all.
    println!("Counters read from CPU {}", PreemptGuard::new().cpu());
    for cpu in cpus() {
        println!("Read : CPU {cpu}, count {}", TICKS.remote(cpu).read());
    }
    Ok(())
}

/// Gives the nanoseconds for each increment: the time, times the CPUs in use, over the count.
fn count_on_many_threads(increment: impl Fn() + Sync) -> f64 {
    let start = Instant::now();
    thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| (0..INCREMENTS).for_each(|_| increment()));
        }
    });
    let cpus = THREADS.min(thread::available_parallelism().map_or(1, usize::from) as u64);
    start.elapsed().as_secs_f64() * 1e9 * cpus as f64 / (THREADS * INCREMENTS) as f64
}
