//! The bare-metal backend in a process, with threads for CPUs.
//!
//! It is built as for a processor that the library does not know, so it covers the generic
//! operations, both kinds of preemption count, and the errors that a working kernel never meets.

mod heap;
mod kept_guard;
mod machine;
#[cfg(percpu_base = "kernel")]
mod own_register;
mod own_rules;
mod start_up;
mod stepping;

use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;

use machine::{as_cpu, boot, interrupts_are_enabled};
use percpu_runtime::kernel;
use percpu_runtime::{CpuId, IrqGuard, Local, PreemptGuard, on_cpu, on_each_cpu, per_cpu};
use percpu_tests::{Tracked, in_child};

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
                    let ran = AtomicU64::new(0);
                    let count = |_: &IrqGuard| {
                        COUNT.this_cpu_inc();
                        ran.fetch_add(1, Relaxed);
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

#[test]
fn call_to_one_cpu_is_one_interrupt_and_waits_for_no_other() {
    static SENT: AtomicU64 = AtomicU64::new(0);
    let body = || {
        boot(4);
        let (online, is_done) = (Barrier::new(3), AtomicBool::new(false));
        let until_done = |cpu, step: fn()| {
            as_cpu(cpu, || {
                online.wait();
                while !is_done.load(Relaxed) {
                    step();
                    thread::yield_now();
                }
            });
        };
        let call = |index| {
            let captured = Tracked::default();
            let outcome = on_cpu(CpuId::from_index(index).unwrap(), move |guard| {
                drop(captured);
                COUNT.this_cpu_inc();
                (guard.cpu().index(), interrupts_are_enabled())
            });
            let busy = |busy: percpu_runtime::BusyCpus| busy.cpus().map(CpuId::index).collect();
            (outcome.map_err(busy), SENT.swap(0, Relaxed))
        };
        // CPU 0 calls, 1 answers, 2 takes no interrupt, and 3 is offline.
        let outcomes = thread::scope(|scope| {
            scope.spawn(|| until_done(1, || machine::in_handler(kernel::handle_ipi)));
            scope.spawn(|| until_done(2, || {}));
            online.wait();
            machine::IN_SEND.set(|| _ = SENT.fetch_add(1, Relaxed));
            let outcomes = as_cpu(0, || [0, 1, 2, 3].map(call));
            is_done.store(true, Relaxed);
            outcomes
        });
        assert_eq!(
            outcomes,
            [(Ok((0, false)), 0), (Ok((1, false)), 1), (Err(vec![2]), 1), (Err(vec![3]), 0)]
        );
        assert!(COUNT.iter().map(Local::read).eq([1, 1, 0, 0]) && Tracked::live() == 0);
    };
    in_child(&[], body).passed();
}
