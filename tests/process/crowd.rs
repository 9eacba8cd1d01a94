//! Many more busy threads than CPUs.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use percpu_runtime::{
    Backend, Counter, Local, LocalStack, backend, cpus, define_counter, define_per_cpu, field,
    on_each_cpu, online_cpus,
};
use percpu_tests::linux::{allowed_cpus, pin};
use percpu_tests::{
    IS_EXHAUSTIVE, STRESS, idle, in_child, on_both_backends, on_threads, sleep_in_guards, stress,
};

/// The busy threads for each of up to two CPUs. The other processors are tested under emulation, where
/// a visitor with a 128th of a CPU takes minutes.
const CROWD: usize = if cfg!(any(target_arch = "x86_64", target_arch = "x86")) { 128 } else { 24 };

/// Runs `meanwhile` while a crowd of threads repeats `step`. Gives the steps.
fn crowded(step: impl Fn() + Sync, meanwhile: impl FnOnce()) -> u64 {
    let threads = CROWD * allowed_cpus().len().min(2);
    let (start, stop) = (AtomicBool::new(false), AtomicBool::new(false));
    let busy = AtomicUsize::new(0);
    let worker = || {
        // Each wakes by itself. A thread that woke them would wait behind those that are busy.
        // Under emulation, waking much more often would leave no time to start the others.
        while !start.load(Relaxed) {
            thread::sleep(Duration::from_millis(200));
        }
        busy.fetch_add(1, Relaxed);
        (0u64..).take_while(|_| !stop.load(Relaxed)).map(|_| (step(), 1).1).sum::<u64>()
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(worker)).collect();
        start.store(true, Relaxed);
        while busy.load(Relaxed) < threads {
            idle();
        }
        meanwhile();
        stop.store(true, Relaxed);
        workers.into_iter().map(|worker| worker.join().unwrap()).sum()
    })
}

#[test]
fn counters_and_stacks_make_no_spares_on_rseq() {
    define_counter!(static FIXED: Counter = Counter::new(32));
    define_per_cpu!(static STACK: LocalStack<usize, 2> = LocalStack::new());
    let body = || {
        let boxed = Counter::new(4);
        let step = || {
            FIXED.inc();
            boxed.inc();
            // One push finds the stack full, and one pop finds it empty.
            (0..3).for_each(|item| _ = STACK.this_cpu_push(item));
            (0..3).for_each(|_| _ = STACK.this_cpu_pop());
        };
        let steps = crowded(step, || thread::sleep(STRESS)).cast_signed();
        assert_eq!([FIXED.sum(), boxed.sum()], [steps; 2]);
        assert!(backend() != Backend::Rseq || cpus().count() <= 2 * online_cpus().count());
        assert!(cpus().all(|cpu| online_cpus().any(|online| online == cpu.home())));
    };
    in_child(&[], body).passed();
}

#[test]
fn lazy_statics_make_no_spares_on_rseq() {
    define_per_cpu! {
        #[per_cpu(lazy)]
        static LAZY: (Local<u64>, LocalStack<usize, 1>) = (Local::new(0), LocalStack::new());
    }
    let body = || {
        // An initialiser runs inside a guard, so each has run before the threads start.
        assert_eq!(field!(LAZY.0).sum(), 0);
        let step = |_| {
            field!(LAZY.0).this_cpu_inc();
            (0..2).for_each(|item| _ = field!(LAZY.1).this_cpu_push(item));
            (0..2).for_each(|_| _ = field!(LAZY.1).this_cpu_pop());
            1
        };
        assert_eq!(stress(64, step, idle), field!(LAZY.0).sum());
        let spares = cpus().count() - online_cpus().count();
        assert!(spares == 0 || backend() != Backend::Rseq, "{spares} spares");
    };
    in_child(&[], body).passed();
}

#[test]
fn scrapes_wait_for_holders_that_wait_for_a_cpu() {
    const SCRAPES: usize = if IS_EXHAUSTIVE { 4 } else { 1 };
    define_per_cpu!(static BUCKET: Cell<u64> = Cell::new(0));
    on_both_backends(|| {
        // Making spares in a crowd would queue it on the kernel's lock for the address space.
        for cpu in allowed_cpus().into_iter().take(2) {
            on_threads(1, &|_| {
                pin(cpu);
                sleep_in_guards(2 * CROWD, &|_| {});
            });
        }
        let (scraped, mut outcomes) = (AtomicU64::new(0), Vec::new());
        let scrape =
            || on_each_cpu(|guard| _ = scraped.fetch_add(BUCKET.borrow(guard).take(), Relaxed));
        let record =
            || BUCKET.with(|bucket| (0..20).for_each(|_| bucket.set(black_box(bucket.get()) + 1)));
        let steps = crowded(record, || outcomes.extend((0..SCRAPES).map(|_| scrape())));
        assert_eq!((outcomes, scrape()), (vec![Ok(()); SCRAPES], Ok(())));
        assert_eq!(scraped.into_inner(), 20 * steps);
    });
}
