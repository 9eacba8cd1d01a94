//! Handlers that use the same variables as the code that they interrupt.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};

use percpu_runtime::{
    Counter, Local, LocalLock, PerCpuBox, PreemptGuard, define_counter, define_per_cpu, on_each_cpu,
};
use percpu_tests::{linux, on_both_backends, stress};

use crate::COUNT;

define_per_cpu!(static PAIR: LocalLock<(u64, u64)> = LocalLock::new((0, 0)));
define_counter!(static BATCHED: Counter = Counter::new(3));
static BOXED: LazyLock<PerCpuBox<Local<u64>>> = LazyLock::new(PerCpuBox::default);
static HANDLED: AtomicU64 = AtomicU64::new(0);

/// Adds 4 to [`COUNT`], and 1 to each of the other counters.
fn work() {
    COUNT.this_cpu_inc();
    let taken = COUNT.this_cpu_xchg(0);
    COUNT.this_cpu_add(taken + 1);
    BOXED.this_cpu_inc();
    BATCHED.inc();

    let guard = PreemptGuard::new();
    let count = COUNT.local(&guard);
    count.add(count.xchg(0) + 1);
    assert!(count.add_unless(1, u64::MAX));
    if let Some(mut pair) = PAIR.local(&guard).try_lock() {
        assert_eq!(pair.0, pair.1);
        pair.0 += 1;
        pair.1 = std::hint::black_box(&*pair).0;
    }
}

extern "C" fn handler(_: i32, _: *mut libc::siginfo_t, _: *mut libc::c_void) {
    work();
    HANDLED.fetch_add(1, Relaxed);
}

#[test]
fn counts_are_exact_in_a_storm_of_signals() {
    on_both_backends(|| {
        LazyLock::force(&BOXED);
        // SAFETY: the handler takes only preemption guards, and the box's initialiser is trivial.
        unsafe { linux::handle(libc::SIGUSR1, handler) };
        let targets = Mutex::new(Vec::new());
        let step = |step| {
            if step == 0 {
                targets.lock().unwrap().push(linux::thread_id());
            }
            work();
            1
        };
        let mut steps = 0;
        for threads in [1, 4] {
            steps += stress(threads, step, || {
                let targets = targets.lock().unwrap().clone();
                targets.into_iter().for_each(|thread| linux::signal_thread(thread, libc::SIGUSR1));
            });
        }
        let calls = steps + HANDLED.load(Relaxed);
        assert!(calls > steps, "no handler ran");
        assert_eq!([COUNT.sum(), BOXED.sum(), BATCHED.sum() as u64], [4 * calls, calls, calls]);
        assert!(BATCHED.approximate().abs_diff(BATCHED.sum()) <= BATCHED.max_error());
        on_each_cpu(|guard| assert!(PAIR.local(guard).try_lock().is_some())).unwrap();
    });
}
