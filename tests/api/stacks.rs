//! `LocalStack`.

use std::sync::{Arc, Mutex};

use percpu_runtime::{
    LocalStack, PerCpu, PerCpuBox, PreemptGuard, Storage, cpus, define_per_cpu, field, on_each_cpu,
};
use percpu_tests::{on_both_backends, on_new_area, panic_message, stress};

fn is_last_in_first_out(stack: &PerCpu<LocalStack<usize, 2>, impl Storage + ?Sized>) {
    let _one_cpu = PreemptGuard::new();
    assert_eq!([0, usize::MAX, 3].map(|item| stack.this_cpu_push(item)), [Ok(()), Ok(()), Err(3)]);
    assert_eq!([(); 3].map(|()| stack.this_cpu_pop()), [Some(usize::MAX), Some(0), None]);
}

#[test]
fn each_storage_keeps_the_order_and_the_bound() {
    define_per_cpu! {
        static PAIR: [LocalStack<usize, 2>; 2] = [LocalStack::new(), LocalStack::new()];
        #[per_cpu(lazy)]
        static LAZY: LocalStack<usize, 2> = LocalStack::new();
    }
    on_both_backends(|| {
        is_last_in_first_out(field!(PAIR[1]));
        is_last_in_first_out(&LAZY);
        is_last_in_first_out(&PerCpuBox::new(|_| LocalStack::new()));
    });
}

#[test]
fn no_item_is_lost_or_doubled() {
    define_per_cpu!(static CACHE: LocalStack<Box<u64>, 3> = LocalStack::new());
    on_both_backends(|| {
        // Each step gives the sum that it has left in the stacks, modulo 2^20.
        let step = |step: u64| {
            let guard = (step.is_multiple_of(5)).then(PreemptGuard::new);
            // While this thread holds the area, nobody else changes its stack.
            if guard.is_some() && CACHE.this_cpu_push(Box::new(0)).is_ok() {
                if step.is_multiple_of(500) {
                    std::thread::yield_now();
                }
                assert_eq!(CACHE.this_cpu_pop().as_deref(), Some(&0));
            }
            let refused = [1, 2].map(|item| CACHE.this_cpu_push(Box::new(item)).err());
            let popped = (0..step % 4).map(|_| CACHE.this_cpu_pop());
            (1 << 20) + 3
                - refused.into_iter().chain(popped).flatten().map(|item| *item).sum::<u64>()
        };
        let drained = Mutex::new(0);
        let drain = || {
            let take_all =
                || std::iter::from_fn(|| CACHE.this_cpu_pop()).map(|item| *item).sum::<u64>();
            on_each_cpu(|_| *drained.lock().unwrap() += take_all()).unwrap();
        };
        let left_in = stress(8, step, drain);
        drain();
        assert_eq!(left_in % (1 << 20), *drained.lock().unwrap() % (1 << 20));
    });
}

#[test]
fn box_drops_what_its_stacks_hold() {
    on_both_backends(|| {
        let owner = Arc::new(());
        let stacks = PerCpuBox::new(|_| LocalStack::<Box<Arc<()>>, 4>::new());
        on_each_cpu(|_| stacks.this_cpu_push(Box::new(owner.clone())).unwrap()).unwrap();
        assert_eq!(Arc::strong_count(&owner), 1 + cpus().count());
        drop(stacks);
        assert_eq!(Arc::strong_count(&owner), 1);
    });
}

#[test]
fn item_is_dropped_if_the_stacks_initialiser_panics() {
    type Stack = LocalStack<Box<Arc<()>>, 1>;
    fn never_made() -> Stack {
        panic!("on purpose")
    }
    define_per_cpu! {
        #[per_cpu(lazy)]
        static LAZY: Stack = never_made();
    }
    on_both_backends(|| {
        let owner = Arc::new(());
        assert_eq!(panic_message(|| LAZY.this_cpu_push(Box::new(owner.clone()))), "on purpose");
        assert_eq!(Arc::strong_count(&owner), 1);

        let last = cpus().last().unwrap();
        let boxed = PerCpuBox::new(move |cpu| if cpu > last { never_made() } else { Stack::new() });
        on_new_area(|_| panic_message(|| boxed.this_cpu_push(Box::new(owner.clone()))));
        assert_eq!(Arc::strong_count(&owner), 1);
    });
}

#[test]
fn stack_holds_arcs_and_asks_nothing_of_a_type_that_holds_it() {
    struct Pool<T>(LocalStack<Arc<T>, 1>);
    let (pool, _one_cpu) = (PerCpuBox::new(|_| Pool(LocalStack::new())), PreemptGuard::new());
    let (stack, item) = (field!(pool.0), Arc::new(7));
    assert_eq!([(); 2].map(|()| stack.this_cpu_push(item.clone()).is_ok()), [true, false]);
    assert_eq!(Arc::strong_count(&item), 2);
    let popped = stack.this_cpu_pop().unwrap();
    assert!(Arc::ptr_eq(&popped, &item));
    stack.this_cpu_push(popped).unwrap();
    drop(pool);
    assert_eq!(Arc::into_inner(item), Some(7));
}
