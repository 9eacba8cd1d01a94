//! Stackful coroutines that change threads between two counts.

use std::collections::VecDeque;
use std::hint::black_box;
use std::sync::Mutex;

use generator::Gn;
use percpu_runtime::PreemptGuard;
use percpu_tests::{idle, on_both_backends, stress};

use crate::COUNT;

#[test]
fn counts_are_exact_while_coroutines_move() {
    const BETWEEN_YIELDS: u64 = 500;
    on_both_backends(|| {
        // One function has the counts and the yield, so the compiler may keep what it likes.
        let coroutine = |_| {
            Gn::new_scoped(|mut scope| {
                while black_box(true) {
                    for _ in 0..BETWEEN_YIELDS {
                        COUNT.this_cpu_inc();
                        let guard = PreemptGuard::new();
                        let count = COUNT.local(&guard);
                        count.set(black_box(count.read()) + 1);
                    }
                    scope.yield_with(());
                }
            })
        };
        let queue = Mutex::new(VecDeque::from_iter((0..16).map(coroutine)));
        let resume = |_| {
            let mut next = queue.lock().unwrap().pop_front().unwrap();
            next.next();
            queue.lock().unwrap().push_back(next);
            2 * BETWEEN_YIELDS
        };
        assert_eq!(stress(6, resume, idle), COUNT.sum());
        // Dropping a coroutine that has not ended would unwind it.
        std::mem::forget(queue);
    });
}
