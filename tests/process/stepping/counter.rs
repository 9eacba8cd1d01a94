//! A handler adds and compares at each instruction of an add that publishes a batch.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use percpu_runtime::{Counter, PreemptGuard, cpus, define_counter, on_each_cpu};
use percpu_tests::{on_both_backends_at_once, stay_on_one_cpu};

use super::tracer::{interrupt_each_step, traced};

const BATCH: i64 = 4;

define_counter!(static FIXED: Counter = Counter::new(BATCH as u32));
static BOXED: LazyLock<Counter> = LazyLock::new(|| Counter::new(BATCH as u32));

/// What each add adds: 1 or -1.
static AMOUNT: AtomicI64 = AtomicI64::new(0);

/// The interrupted add stands still, so the count is the sum.
fn add_and_compare(counter: &Counter) {
    let amount = AMOUNT.load(Relaxed);
    for _ in 0..2 * BATCH {
        counter.add(amount);
        let sum = counter.sum();
        assert!(counter.compare(sum).is_eq() && !counter.limited_add(sum, amount));
    }
}

fn each_step_is_exact(counter: &Counter, handler: fn()) {
    stay_on_one_cpu();
    for (amount, in_guard) in [(1, false), (-1, false), (1, true)] {
        AMOUNT.store(amount, Relaxed);
        interrupt_each_step(handler, || {
            // With each CPU one short of a batch, the estimate has no error to spare.
            let unpublished = amount * (BATCH - 1);
            on_each_cpu(|_| counter.add(unpublished)).unwrap();
            let before = unpublished * cpus().count() as i64;
            drop(PreemptGuard::new());
            let _guard = in_guard.then(PreemptGuard::new);
            traced(|| counter.add(amount));
            let sum = counter.sum();
            sum == before + amount * (1 + 2 * BATCH)
                && counter.approximate().abs_diff(sum) <= counter.max_error()
                && counter.max_error() == (BATCH as u64 - 1) * cpus().count() as u64
        });
    }
}

#[test]
fn static_counter_hides_no_batch_while_it_publishes() {
    on_both_backends_at_once(|| each_step_is_exact(&FIXED, || add_and_compare(&FIXED)));
}

#[test]
fn boxed_counter_hides_no_batch_while_it_publishes() {
    on_both_backends_at_once(|| each_step_is_exact(&BOXED, || add_and_compare(&BOXED)));
}
