//! A handler pushes and pops at each instruction of a push or a pop.

use std::iter;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use percpu_runtime::{LocalStack, PreemptGuard, define_per_cpu};
use percpu_tests::{on_both_backends_at_once, stay_on_one_cpu};

use super::tracer::{interrupt_each_step, traced};

define_per_cpu!(static STACK: LocalStack<usize, 3> = LocalStack::new());

/// Each item is one bit. This has those that the handler has popped, or could not push.
static HANDLED: AtomicUsize = AtomicUsize::new(0);

/// Both give the items that are now the caller's.
fn push(item: usize) -> usize {
    STACK.this_cpu_push(item).err().unwrap_or(0)
}

fn pop() -> usize {
    STACK.this_cpu_pop().unwrap_or(0)
}

/// Each has the items 16 and 32 to begin with. The first leaves the length as it was.
const HANDLERS: [fn(); 3] = [
    || HANDLED.store(pop() + push(16) + 32, Relaxed),
    || HANDLED.store(push(16) + push(32), Relaxed),
    || HANDLED.store(pop() + pop() + push(16) + 32, Relaxed),
];

fn each_item_ends_in_one_place(in_guard: bool) {
    stay_on_one_cpu();
    assert_eq!(push(1) + push(2), 0);
    let operations: [fn() -> usize; 2] = [|| push(4), || pop() + 4];
    for (handler, operation) in
        HANDLERS.into_iter().flat_map(|handler| operations.map(|op| (handler, op)))
    {
        interrupt_each_step(handler, || {
            let _guard = in_guard.then(PreemptGuard::new);
            let taken = traced(operation);
            let left: Vec<_> = iter::from_fn(|| STACK.this_cpu_pop()).collect();
            let is_whole = left.iter().all(|item| item.is_power_of_two());
            is_whole
                && taken + HANDLED.load(Relaxed) + left.iter().sum::<usize>() == 1 + 2 + 4 + 16 + 32
        });
    }
}

#[test]
fn without_a_guard() {
    on_both_backends_at_once(|| each_item_ends_in_one_place(false));
}

#[test]
fn inside_a_guard() {
    let body = || each_item_ends_in_one_place(true);
    percpu_tests::in_child(&[], body).passed();
}
