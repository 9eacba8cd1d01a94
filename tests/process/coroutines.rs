//! Stackful coroutines that change threads between two counts, or share one.

use std::collections::VecDeque;
use std::hint::black_box;
use std::sync::Mutex;

use generator::Gn;
use percpu_runtime::{PreemptGuard, define_per_cpu};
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

#[test]
fn initialisers_may_end_out_of_order() {
    #[expect(deprecated, reason = "an initialiser has no scope to yield through")]
    fn after_a_yield(value: u8) -> u8 {
        generator::yield_with(());
        value
    }
    define_per_cpu! {
        #[per_cpu(lazy)]
        static FIRST: u8 = after_a_yield(1);
        #[per_cpu(lazy)]
        static SECOND: u8 = after_a_yield(2);
        #[per_cpu(lazy)]
        static LATER: u8 = FIRST.with(|first| SECOND.with(|second| first + second));
    }
    on_both_backends(|| {
        let _one_cpu = PreemptGuard::new();
        // Stacks of an unusual size are unmapped as they are dropped.
        let mut coroutines =
            [&FIRST, &SECOND].map(|lazy| Gn::<()>::new_opt(0x8000, || lazy.with(|_| {})));
        for _ in 0..2 {
            coroutines.iter_mut().for_each(|coroutine| _ = coroutine.next());
        }
        drop(coroutines);
        assert_eq!(LATER.with(|&sum| sum), 3);
    });
}
