//! How a sum grows with threads, and an area with variables.

use std::sync::Barrier;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use percpu_benches::report::record;
use percpu_benches::sections::Section;
use percpu_benches::timing::typical_nanoseconds;
use percpu_runtime::{Local, cpus, kernel, per_cpu, variables};
use thread_local::ThreadLocal;

#[per_cpu]
static EVENTS: Local<u64> = Local::new(0);

pub fn sections() -> Vec<Section> {
    vec![
        Section::new("sums").job(&[], || [1, 16, 1000].into_iter().for_each(sum_beside)),
        Section::new("area-size").job(&[], area_size),
    ]
}

fn sum_beside(threads: usize) {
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
        let figure = |column, value| record("Live threads", &threads.to_string(), column, value);
        let theirs = || per_thread.iter().map(|count| count.load(Relaxed)).sum::<u64>();
        figure("Areas", cpus().count() as f64);
        figure("`sum()`, ns", typical_nanoseconds(|| EVENTS.sum()));
        figure("`thread_local` crate, ns", typical_nanoseconds(theirs));
        barrier.wait();
    });
}

fn area_size() {
    let figure = |row, bytes: usize| record("In this program", row, "Bytes", bytes as f64);
    figure("The variables", variables().map(|variable| variable.size()).sum());
    figure("An area", kernel::area_layout().size());
}
