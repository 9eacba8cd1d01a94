//! How time and memory grow with threads, boxes and variables.

use std::hint::black_box;
use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use percpu_benches::figures::{median, nanoseconds_each};
use percpu_runtime::{Local, PerCpuBox, cpus, kernel, per_cpu, variables};
use thread_local::ThreadLocal;

#[per_cpu]
static EVENTS: Local<u64> = Local::new(0);

pub fn sums() {
    println!(
        "\n| Live threads | Areas | `sum()` | `thread_local` crate |\n| --: | --: | --: | --: |"
    );
    for threads in [1, 16, 1000] {
        let per_thread = ThreadLocal::<AtomicU64>::new();
        let barrier = Barrier::new(threads + 1);
        thread::scope(|scope| {
            for _ in 0..threads {
                scope.spawn(|| {
                    EVENTS.this_cpu_inc();
                    per_thread.get_or_default().fetch_add(1, Relaxed);
                    barrier.wait();
                    barrier.wait();
                });
            }
            barrier.wait();
            let time = |sum: &dyn Fn() -> u64| {
                let round =
                    |_| nanoseconds_each(2000, || (0..2000).for_each(|_| _ = black_box(sum())));
                median((0..31).map(round))
            };
            let ours = time(&|| EVENTS.sum());
            let theirs = time(&|| per_thread.iter().map(|count| count.load(Relaxed)).sum());
            println!("| {threads} | {} | {ours:.0} ns | {theirs:.0} ns |", cpus().count());
            barrier.wait();
        });
    }
}

pub fn boxes() {
    println!("\n| Boxes | Areas | Make, each | Drop, each |\n| --: | --: | --: | --: |");
    for count in [100_000, 1_000_000] {
        let rounds = [(); 5].map(|()| {
            let mut all = Vec::with_capacity(count);
            let new = || PerCpuBox::new(|_| Local::new(0u64));
            let make = nanoseconds_each(count, || all.resize_with(count, new));
            (make, nanoseconds_each(count, || all.clear()))
        });
        let make = median(rounds.iter().map(|round| round.0));
        let drop = median(rounds.iter().map(|round| round.1));
        println!("| {count} | {} | {make:.0} ns | {drop:.0} ns |", cpus().count());
    }
}

pub fn memory() {
    let declared: usize = variables().map(|variable| variable.size()).sum();
    let area = kernel::area_layout().size();
    println!("\nAn area is {area} bytes, for {declared} bytes of variables.");
}
