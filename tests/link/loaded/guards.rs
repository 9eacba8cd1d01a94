//! A guard and the guard-free operations must agree on the copy, however each finds the thread.

use std::hint::black_box;

use percpu_runtime::{Local, LocalStack, PerCpuBox, PreemptGuard, backend, define_per_cpu};
use percpu_tests::linux::{allowed_cpus, expected_backend, pin};
use percpu_tests::{idle, in_child, on_new_area, stress};

use crate::{COUNT, SETTINGS};

define_per_cpu!(static STACK: LocalStack<usize, 1> = LocalStack::new());

#[test]
fn this_cpu_operations_reach_the_copy_of_the_guard_from_any_cpu() {
    let body = || {
        let (boxed, cpus) = (PerCpuBox::<Local<u64>>::default(), allowed_cpus());
        let count_from_each_cpu = |guard: &PreemptGuard| {
            let copies = || [COUNT.local(guard).read(), boxed.local(guard).read()];
            for &cpu in &cpus {
                pin(cpu);
                let before = copies();
                COUNT.this_cpu_inc();
                boxed.this_cpu_inc();
                assert_eq!(copies(), before.map(|count| count + 1));
                assert_eq!(COUNT.this_cpu_ptr(), COUNT.per_cpu_ptr(guard.cpu()));
                assert_eq!(STACK.this_cpu_push(cpu), Ok(()));
                assert_eq!(STACK.local(guard).pop(), Some(cpu));
            }
        };
        for &cpu in &cpus {
            pin(cpu);
            // The area of each CPU is ready and free, so that only the guard keeps a count from it.
            boxed.this_cpu_inc();
        }
        for &cpu in &cpus {
            pin(cpu);
            PreemptGuard::scope(count_from_each_cpu);
        }
        on_new_area(count_from_each_cpu);
    };
    for setting in SETTINGS {
        in_child(setting, body).passed();
    }
}

#[test]
fn counts_are_exact_with_and_without_guards() {
    let body = || {
        let count_three = |_| {
            COUNT.this_cpu_inc();
            let guard = PreemptGuard::new();
            COUNT.this_cpu_inc();
            COUNT.local(&guard).set(black_box(COUNT.this_cpu_read()) + 1);
            3
        };
        assert_eq!(stress(8, count_three, idle), COUNT.sum());
        assert_eq!(backend(), expected_backend());
    };
    for setting in SETTINGS {
        in_child(setting, body).passed();
    }
}
