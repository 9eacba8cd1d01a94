//! No update is lost while threads outnumber CPUs.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;

use percpu_runtime::{
    IrqGuard, Local, LocalLock, PerCpuBox, PreemptGuard, cpus, define_per_cpu, field, on_cpu,
    on_each_cpu,
};
use percpu_tests::{idle, on_both_backends, stress};

define_per_cpu! {
    static COUNT: Local<u64> = Local::new(0);
    static PLAIN: Cell<u64> = Cell::new(0);
    static LOCKED: LocalLock<u64> = LocalLock::new(0);
}

/// Loses an update if anyone else writes this copy during the guard.
fn read_dawdle_write(step: u64) {
    let guard = PreemptGuard::new();
    let count = COUNT.local(&guard);
    let before = count.read();
    if step % 1024 == 1 {
        thread::yield_now();
    }
    count.set(black_box(before) + 1);
}

fn count_one_somehow(step: u64) -> u64 {
    match step % 4 {
        0 => COUNT.this_cpu_inc(),
        1 => read_dawdle_write(step),
        2 => _ = COUNT.this_cpu_add_return(1),
        _ => {
            let seen = COUNT.this_cpu_read();
            return u64::from(COUNT.this_cpu_cmpxchg(seen, seen + 1) == seen);
        }
    }
    1
}

#[test]
fn operations_with_and_without_guards_share_a_counter() {
    on_both_backends(|| assert_eq!(stress(16, count_one_somehow, idle), COUNT.sum()));
}

#[test]
fn visits_exclude_owners() {
    on_both_backends(|| {
        let drained = AtomicU64::new(0);
        let drain = || {
            on_each_cpu(|guard| {
                let count = COUNT.local(guard);
                drained.fetch_add(count.read(), Relaxed);
                count.set(0);
            })
        };
        // With few threads the visitor runs beside an owner, not in its place.
        for threads in [1, 8] {
            drained.store(0, Relaxed);
            let counted = stress(threads, count_one_somehow, || _ = drain());
            drain().unwrap();
            assert_eq!(drained.load(Relaxed), counted);
        }
    });
}

#[test]
fn visits_to_one_cpu_exclude_its_owners() {
    on_both_backends(|| {
        let take = |guard: &IrqGuard| {
            let count = COUNT.local(guard);
            (black_box(count.read()), count.set(0)).0
        };
        let mut drained = 0;
        let drain = || drained += cpus().filter_map(|cpu| on_cpu(cpu, take).ok()).sum::<u64>();
        let counted = stress(2, count_one_somehow, drain);
        assert_eq!(drained + COUNT.sum(), counted);
    });
}

#[test]
fn cells_and_locks_have_one_user_at_a_time() {
    on_both_backends(|| {
        let step = |_| {
            IrqGuard::scope(|guard| {
                let (plain, mut locked) = (PLAIN.borrow(guard), LOCKED.local(guard).lock());
                let before = black_box(plain.get());
                *locked += 1;
                plain.set(before + 1);
            });
            1
        };
        let counted = stress(16, step, idle);
        let (plain, locked) = (AtomicU64::new(0), AtomicU64::new(0));
        on_each_cpu(|guard| {
            plain.fetch_add(PLAIN.borrow(guard).get(), Relaxed);
            locked.fetch_add(*LOCKED.local(guard).lock(), Relaxed);
        })
        .unwrap();
        assert_eq!([plain.into_inner(), locked.into_inner()], [counted; 2]);
    });
}

#[test]
fn boxes_count_exactly_while_areas_arrive() {
    on_both_backends(|| {
        let pairs = PerCpuBox::<(Local<u64>, Local<u64>)>::default();
        let step = |step| {
            field!(pairs.0).this_cpu_inc();
            let guard = PreemptGuard::new();
            let count = field!(pairs.1).local(&guard);
            let before = count.read();
            if step % 1024 == 0 {
                thread::yield_now();
            }
            count.set(black_box(before) + 1);
            1
        };
        let counted = stress(16, step, || drop(PerCpuBox::new(|_| Local::new(u64::MAX))));
        assert_eq!([field!(pairs.0).sum(), field!(pairs.1).sum()], [counted; 2]);
    });
}

#[test]
fn reader_never_sees_a_counter_go_back() {
    on_both_backends(|| {
        let mut last = 0;
        let read = || {
            let sum = COUNT.sum();
            assert!(sum >= std::mem::replace(&mut last, sum));
        };
        let counted = stress(4, count_one_somehow, read);
        assert_eq!(cpus().map(|cpu| COUNT.remote(cpu).read()).sum::<u64>(), counted);
    });
}
