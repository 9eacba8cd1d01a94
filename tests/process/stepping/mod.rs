//! An interrupt at each instruction in turn.

mod boxes;
mod counter;
mod stacks;
mod start_up;
mod tracer;

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use percpu_runtime::{
    Backend, Local, LocalLock, PerCpu, PerCpuBox, PreemptGuard, Storage, backend, define_per_cpu,
    kernel,
};
use percpu_tests::linux::{allowed_cpus, pin};
use percpu_tests::{IS_EXHAUSTIVE, on_both_backends_at_once, stay_on_one_cpu, while_held};
use tracer::{interrupt_each_step, traced};

use crate::COUNT;

static BOXED: LazyLock<PerCpuBox<Local<u64>>> = LazyLock::new(PerCpuBox::default);
define_per_cpu!(static PAIR: LocalLock<[u64; 2]> = LocalLock::new([0; 2]));

const START: u64 = 0b1100;
/// What the handler adds to each counter.
const HANDLED: u64 = 0x300;

fn handler() {
    let guard = PreemptGuard::new();
    COUNT.local(&guard).add(0x100);
    BOXED.local(&guard).add(0x100);
    if let Some(pair) = PAIR.local(&guard).try_lock() {
        assert_eq!(pair[0], pair[1]);
    }
    drop(guard);
    COUNT.this_cpu_add(0x200);
    BOXED.this_cpu_add(0x200);
}

/// An operation, and what it does to a plain integer: the new value, and its result.
type Case<S> = (fn(&PerCpu<Local<u64>, S>) -> u64, fn(u64) -> (u64, u64));

#[expect(clippy::unit_arg, reason = "each operation stays on one row")]
fn cases<S: Storage>() -> [Case<S>; 14] {
    fn unit((): ()) -> u64 {
        0
    }
    [
        (|n| n.this_cpu_read(), |n| (n, n)),
        (|n| unit(n.this_cpu_write(5)), |_| (5, 0)),
        (|n| unit(n.this_cpu_add(5)), |n| (n + 5, 0)),
        (|n| unit(n.this_cpu_sub(5)), |n| (n - 5, 0)),
        (|n| unit(n.this_cpu_inc()), |n| (n + 1, 0)),
        (|n| unit(n.this_cpu_dec()), |n| (n - 1, 0)),
        (|n| unit(n.this_cpu_and(0x106)), |n| (n & 0x106, 0)),
        (|n| unit(n.this_cpu_or(0x101)), |n| (n | 0x101, 0)),
        (|n| unit(n.this_cpu_max(0x20)), |n| (n.max(0x20), 0)),
        (|n| unit(n.this_cpu_min(5)), |n| (n.min(5), 0)),
        (|n| unit(n.this_cpu_min(0x20)), |n| (n.min(0x20), 0)),
        (|n| n.this_cpu_add_return(5), |n| (n + 5, n + 5)),
        (|n| n.this_cpu_xchg(5), |n| (5, n)),
        (|n| n.this_cpu_cmpxchg(START, 5), |n| (if n == START { 5 } else { n }, n)),
    ]
}

/// The outcome must be that of the handler running wholly before the operation, or wholly after.
fn each_operation_is_atomic<S: Storage>(n: &PerCpu<Local<u64>, S>, in_guard: bool) {
    n.this_cpu_write(START);
    // The portable backend runs the same code around each operation, and takes many more steps.
    let skipped = if backend() == Backend::Portable && !IS_EXHAUSTIVE { 12 } else { 0 };
    for (operation, model) in cases().into_iter().skip(skipped) {
        let ((before, first), (after, second)) = (model(START + HANDLED), model(START));
        let aborts = interrupt_each_step(handler, || {
            let _guard = in_guard.then(PreemptGuard::new);
            let result = traced(|| operation(n));
            [(before, first), (after + HANDLED, second)].contains(&(n.sum(), result))
        });
        // A sequence has at least five instructions. Inside a guard it is left after the fourth.
        assert!(
            aborts >= if in_guard { 4 } else { 5 } || backend() == Backend::Portable,
            "{aborts} aborts"
        );
    }
}

#[test]
fn operations_without_a_guard() {
    on_both_backends_at_once(|| {
        stay_on_one_cpu();
        LazyLock::force(&BOXED);
        each_operation_is_atomic(&COUNT, false);
        each_operation_is_atomic(&BOXED, false);
    });
}

#[test]
fn operations_inside_a_guard() {
    on_both_backends_at_once(|| {
        stay_on_one_cpu();
        LazyLock::force(&BOXED);
        each_operation_is_atomic(&COUNT, true);
    });
}

fn nest_count_and_lock() -> bool {
    let shares_one_cpu = traced(|| {
        let outer = PreemptGuard::new();
        assert!(!kernel::may_preempt());
        COUNT.local(&outer).inc();
        let inner = PreemptGuard::new();
        let cpu = outer.cpu();
        drop(outer);
        let count = COUNT.local(&inner);
        count.add(count.xchg(0) + 1);
        let mut pair = PAIR.local(&inner).lock();
        pair[0] += 1;
        pair[1] = std::hint::black_box(&*pair)[0];
        cpu == inner.cpu()
    });
    shares_one_cpu && COUNT.sum() == 2 + HANDLED && kernel::may_preempt()
}

#[test]
fn taking_and_dropping_guards() {
    on_both_backends_at_once(|| {
        stay_on_one_cpu();
        BOXED.this_cpu_read();
        let aborts = interrupt_each_step(handler, || {
            nest_count_and_lock() && percpu_runtime::on_each_cpu(|_| {}).is_ok()
        });
        assert!(aborts >= 5 || backend() == Backend::Portable, "{aborts} aborts");
    });
}

#[test]
fn moving_to_a_spare() {
    on_both_backends_at_once(|| {
        stay_on_one_cpu();
        while_held(|_| BOXED.this_cpu_read());
        BOXED.this_cpu_read();
        while_held(|_| interrupt_each_step(handler, nest_count_and_lock));
    });
}

#[test]
fn handler_that_runs_on_another_cpu() {
    static ELSEWHERE: AtomicUsize = AtomicUsize::new(0);
    fn move_and_handle() {
        pin(ELSEWHERE.load(Relaxed));
        handler();
    }
    on_both_backends_at_once(|| {
        let allowed = allowed_cpus();
        ELSEWHERE.store(*allowed.last().unwrap(), Relaxed);
        pin(allowed[0]);
        BOXED.this_cpu_read();
        interrupt_each_step(move_and_handle, nest_count_and_lock);
    });
}
