//! `Counter`.

use std::panic::catch_unwind;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use percpu_runtime::{Counter, PreemptGuard, cpus, define_counter, on_each_cpu};
use percpu_tests::{idle, on_both_backends, seeded, stress};
use proptest::prelude::*;

#[test]
fn counter_may_cross_catch_unwind() {
    let counter = Counter::new(32);
    assert!(catch_unwind(|| counter.inc()).is_ok());
    assert_eq!(catch_unwind(move || counter.sum()).ok(), Some(1));
}

#[test]
fn sum_is_exact_and_estimate_is_within_its_bound() {
    define_counter!(static FIXED: Counter = Counter::new(32));
    on_both_backends(|| {
        for counter in [&FIXED, &Counter::new(32)] {
            let step = |step| {
                counter.add(5);
                counter.sub(2 + (step % 2) as i64);
                3 - step % 2
            };
            let counted = stress(8, step, idle).cast_signed();
            assert_eq!(counter.sum(), counted);
            assert_eq!(counter.max_error(), 31 * cpus().count() as u64);
            assert!(counter.approximate().abs_diff(counted) <= counter.max_error());
        }
    });
}

#[test]
fn comparison_is_always_right() {
    let amount = prop_oneof![8 => -40i64..40, 1 => Just(i64::MAX), 1 => any::<i64>()];
    let cases = (0u32..40, prop::collection::vec((amount, -100i64..100), 0..30));
    on_both_backends(|| {
        let outcome = seeded().run(&cases, |(batch, steps)| {
            let (counter, mut expected) = (Counter::new(batch), 0i64);
            for (amount, distance) in steps {
                on_each_cpu(|_| counter.add(amount)).unwrap();
                expected = expected.wrapping_add(amount.wrapping_mul(cpus().count() as i64));
                let limit = expected.wrapping_add(distance);
                prop_assert_eq!(counter.compare(limit), expected.cmp(&limit));
                prop_assert!(
                    counter.approximate().wrapping_sub(expected).unsigned_abs()
                        <= counter.max_error()
                );
            }
            Ok(())
        });
        outcome.unwrap();
    });
}

#[test]
fn estimate_moves_only_by_whole_batches() {
    let (counter, _one_cpu) = (Counter::new(10), PreemptGuard::new());
    let estimates = [9, 1, -9, 9, -10].map(|amount| {
        counter.add(amount);
        counter.approximate()
    });
    assert_eq!(estimates, [0, 10, 10, 10, 0]);
}

#[test]
fn taking_loses_nothing() {
    on_both_backends(|| {
        let (counter, mut taken) = (Counter::new(16), 0);
        let step = |step| {
            counter.inc();
            // Some workers take too, and put it back.
            if step % 1000 == 0 {
                counter.add(counter.take());
            }
            1
        };
        let counted = stress(6, step, || taken += counter.take());
        assert_eq!((taken + counter.take(), counter.sum()), (counted.cast_signed(), 0));
    });
}

#[test]
fn racing_limited_adds_never_pass_the_limit() {
    on_both_backends(|| {
        let (used, inside) = (Counter::new(8), AtomicU64::new(0));
        used.set(97);
        let step = |_| {
            let is_admitted = used.limited_add(100, 1);
            if is_admitted {
                assert!(inside.fetch_add(1, SeqCst) < 3);
                std::thread::yield_now();
                inside.fetch_sub(1, SeqCst);
                assert!(used.limited_add(97, -1));
            }
            u64::from(is_admitted)
        };
        assert!(stress(8, step, idle) > 0);
        assert_eq!((used.sum(), used.limited_add(97, -1)), (97, false));
    });
}

#[test]
fn default_counter_starts_at_zero_and_batches() {
    let counter = Counter::default();
    assert_eq!(counter.sum(), 0);
    counter.inc();
    assert_eq!((counter.sum(), counter.approximate()), (1, 0));
    assert!(counter.max_error() > 0);
}
