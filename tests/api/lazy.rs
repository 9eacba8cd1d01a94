//! `#[per_cpu(lazy)]`.

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use percpu_runtime::storage::Lazy;
use percpu_runtime::{Local, PerCpu, PreemptGuard, cpus, per_cpu};
use percpu_tests::{on_both_backends, on_new_area, panic_message};

static RUNS: AtomicUsize = AtomicUsize::new(0);

#[test]
fn initialiser_runs_once_for_each_cpu_that_uses_it() {
    #[per_cpu(lazy)]
    static HOME: Local<usize> = {
        RUNS.fetch_add(1, Relaxed);
        Local::new(PreemptGuard::new().cpu().index())
    };
    on_both_backends(|| {
        assert!(format!("{HOME:?}").contains("<uninit>"));
        for runs in 1..=2 {
            on_new_area(|guard| {
                HOME.this_cpu_add(1000);
                assert_eq!(HOME.local(guard).read(), guard.cpu().index() + 1000);
            });
            assert_eq!(RUNS.load(Relaxed), runs);
        }
        assert_eq!(cpus().filter_map(|cpu| HOME.try_remote(cpu)).count(), 2);
    });
}

#[test]
fn racing_first_uses_run_it_once() {
    #[per_cpu(lazy)]
    static SLOW: usize = {
        thread::sleep(Duration::from_millis(50));
        RUNS.fetch_add(1, Relaxed)
    };
    on_both_backends(|| {
        let (cpu, start) = (cpus().next().unwrap(), Barrier::new(4));
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| {
                    start.wait();
                    assert_eq!(*SLOW.remote(cpu), 0);
                });
            }
        });
        assert_eq!(RUNS.load(Relaxed), 1);
    });
}

#[test]
fn re_entry_panics_with_a_clear_message() {
    #[per_cpu(lazy)]
    static OWN_COPY: u32 = OWN_COPY.with(|&n| n);
    #[per_cpu(lazy)]
    static ALL_COPIES: Local<u32> = Local::new(ALL_COPIES.sum());

    let expected = "re-entered its own variable";
    assert!(panic_message(|| OWN_COPY.with(|_| {})).contains(expected));
    assert!(panic_message(|| ALL_COPIES.this_cpu_inc()).contains(expected));
    assert!(panic_message(|| ALL_COPIES.sum()).contains(expected));
}

#[test]
fn panicking_initialiser_runs_again() {
    static TRIES: AtomicUsize = AtomicUsize::new(0);
    #[per_cpu(lazy)]
    static SECOND_TRY: usize = TRIES.fetch_add(1, Relaxed).checked_sub(1).expect("on purpose");

    let _one_cpu = PreemptGuard::new();
    assert_eq!(panic_message(|| SECOND_TRY.with(|_| {})), "on purpose");
    assert_eq!([(); 2].map(|()| SECOND_TRY.with(|&n| n)), [0, 0]);
}

#[test]
fn type_may_elide_lifetimes_and_value_may_coerce() {
    #[per_cpu(lazy)]
    static WORDS: Vec<&str> = "a b".split(' ').collect();
    #[per_cpu(lazy)]
    static OBJECT: Box<dyn Fn() -> u8 + Send> = Box::new(|| 3);
    assert_eq!((WORDS.with(Vec::len), OBJECT.with(|object| object())), (2, 3));
}

#[test]
fn cycle_across_threads_panics_and_does_not_hang() {
    static BOTH_HAVE_BEGUN: Barrier = Barrier::new(2);
    fn after_meeting(other: &PerCpu<u8, Lazy<u8>>) -> u8 {
        if RUNS.fetch_add(1, Relaxed) < 2 {
            BOTH_HAVE_BEGUN.wait();
        }
        *other.remote(cpus().next().unwrap())
    }
    #[per_cpu(lazy)]
    static HEN: u8 = after_meeting(&EGG);
    #[per_cpu(lazy)]
    static EGG: u8 = after_meeting(&HEN);

    on_both_backends(|| {
        let first_use = |variable: &'static PerCpu<u8, Lazy<u8>>| {
            thread::spawn(|| panic_message(|| *variable.remote(cpus().next().unwrap())))
        };
        let messages = [&HEN, &EGG].map(first_use).map(|thread| thread.join().unwrap());
        assert!(messages.iter().any(|message| message.contains("cycle")), "{messages:?}");
    });
}
