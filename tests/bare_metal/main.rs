//! The bare-metal backend in a process, with threads for CPUs.
//!
//! It is built as for a processor that the library does not know, so it covers the generic
//! operations, both kinds of preemption count, and the errors that a working kernel never meets.

mod machine;
mod own_rules;
mod start_up;
mod stepping;

use std::sync::Barrier;
use std::thread;

use machine::{as_cpu, boot, interrupts_are_enabled};
use percpu_runtime::kernel;
use percpu_runtime::{IrqGuard, Local, PreemptGuard, on_each_cpu, per_cpu};
use percpu_tests::in_child;

#[per_cpu]
static COUNT: Local<u64> = Local::new(0);

#[test]
fn interrupts_return_when_the_last_irq_guard_drops() {
    let body = || {
        boot(1);
        as_cpu(0, || {
            let (first, plain, second) = (IrqGuard::new(), PreemptGuard::new(), IrqGuard::new());
            drop(first);
            assert!(!interrupts_are_enabled());
            drop(second);
            assert!(interrupts_are_enabled() && !kernel::may_preempt());
            drop(plain);
            assert!(kernel::may_preempt());
            machine::in_handler(|| {
                drop(IrqGuard::new());
                assert!(!interrupts_are_enabled());
            });
        });
    };
    in_child(&[], body).passed();
}

#[test]
#[cfg(not(percpu_preempt = "kernel"))]
fn pending_switch_waits_for_the_last_guard_outside_a_handler() {
    let body = || {
        boot(1);
        as_cpu(0, || {
            let (outer, inner) = (PreemptGuard::new(), IrqGuard::new());
            kernel::request_reschedule();
            assert!(!kernel::take_reschedule_request());
            drop(outer);
            assert_eq!(machine::switches(), 0);
            drop(inner);
            drop(PreemptGuard::new());
            assert_eq!(machine::switches(), 1);

            machine::in_handler(|| {
                kernel::request_reschedule();
                drop(PreemptGuard::new());
                assert!(kernel::take_reschedule_request() && !kernel::take_reschedule_request());
            });
            assert_eq!(machine::switches(), 1);
        });
    };
    in_child(&[], body).passed();
}

#[test]
fn callers_serve_each_other_while_cpus_come_and_go() {
    let body = || {
        boot(3);
        let run = |cpu| {
            let calls = |_| {
                as_cpu(cpu, || {
                    let ran = std::sync::atomic::AtomicU64::new(0);
                    let count = |_: &IrqGuard| {
                        COUNT.this_cpu_inc();
                        ran.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
                    };
                    (0..5).for_each(|_| on_each_cpu(count).unwrap());
                    ran.into_inner()
                })
            };
            (0..200).map(calls).sum::<u64>()
        };
        let ran: u64 = [0, 1, 2]
            .map(|cpu| thread::spawn(move || run(cpu)))
            .map(|t| t.join().unwrap())
            .iter()
            .sum();
        assert!(ran >= 3000 && COUNT.sum() == ran);
    };
    in_child(&[], body).passed();
}

#[test]
fn cpu_that_takes_no_interrupt_is_named_and_never_runs_the_call() {
    let body = || {
        boot(3);
        let step = Barrier::new(2);
        thread::scope(|scope| {
            scope.spawn(|| as_cpu(2, || [step.wait(), step.wait()]));
            step.wait();
            let busy = as_cpu(0, || on_each_cpu(|_| COUNT.this_cpu_inc())).unwrap_err();
            assert!(busy.cpus().map(|cpu| cpu.index()).eq([2]));
            step.wait();
        });
        assert!(COUNT.iter().map(Local::read).eq([1, 0, 0]));
    };
    in_child(&[], body).passed();
}
