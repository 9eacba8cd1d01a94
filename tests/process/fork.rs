//! A child forked while other threads are inside the library.

use std::cell::Cell;
use std::hint::black_box;
use std::sync::Barrier;
use std::thread;

use percpu_runtime::{IrqGuard, Local, PerCpuBox, cpus, define_per_cpu, on_each_cpu};
use percpu_tests::linux::{allowed_cpus, fork, pin, wait};
use percpu_tests::{on_both_backends, on_both_backends_at_once, panic_message, stress, while_held};

use crate::{COUNT, count_two};

define_per_cpu!(static HALVES: [Cell<u64>; 2] = [const { Cell::new(0) }; 2]);

fn is_whole(guard: &IrqGuard) -> bool {
    HALVES.borrow(guard)[0] == HALVES.borrow(guard)[1]
}

#[test]
fn child_counts_on_and_sees_nothing_half_changed() {
    on_both_backends(|| {
        let allowed = allowed_cpus();
        let change = |step| {
            HALVES.with(|[first, second]| {
                first.set(step);
                drop(black_box(PerCpuBox::new(move |_| step)));
                second.set(step);
            });
            count_two(step)
        };
        let child = || {
            let (before, boxed) = (COUNT.sum(), PerCpuBox::<Local<u64>>::default());
            let all_whole = allowed.iter().all(|&cpu| {
                pin(cpu);
                boxed.this_cpu_add(count_two(0));
                IrqGuard::scope(is_whole)
            });
            all_whole && COUNT.sum() - before == boxed.sum()
        };
        // SAFETY: the child uses only the library and system calls.
        let counted = stress(4, change, || assert_eq!(wait(unsafe { fork(child) }), 0));
        assert_eq!(COUNT.sum(), counted);
    });
}

#[test]
fn child_has_a_whole_heap_while_other_threads_make_and_drop_boxes() {
    /// Tells whether boxes of two sizes, live at once, each keep their own values.
    fn boxes_are_disjoint(tag: u64) -> bool {
        let make = |n| (PerCpuBox::new(move |_| tag + n), PerCpuBox::new(move |_| [tag + n; 90]));
        let all = Vec::from_iter((0..40).map(make));
        let zeroed = PerCpuBox::<[u64]>::zeroed_slice(90);
        zeroed.iter().flatten().all(|&value| value == 0)
            && all.iter().zip(tag..).all(|((small, large), tag)| {
                small.iter().chain(large.iter().flatten()).all(|&value| value == tag)
            })
    }
    on_both_backends(|| {
        let inherited = PerCpuBox::new(|_| [7u64; 90]);
        let churn = |step| {
            assert!(boxes_are_disjoint(step << 8));
            1
        };
        let child =
            || boxes_are_disjoint(1 << 60) && inherited.iter().all(|values| values == &[7; 90]);
        // SAFETY: the child uses only the library, and the allocator, which libc prepares for it.
        stress(3, churn, || assert_eq!(wait(unsafe { fork(child) }), 0));
    });
}

#[test]
fn child_reports_the_area_of_a_thread_that_it_lacks() {
    on_both_backends_at_once(|| {
        while_held(|held| {
            let child = || on_each_cpu(|_| {}).is_err_and(|busy| busy.cpus().eq([held]));
            // SAFETY: the only other thread is asleep.
            assert_eq!(wait(unsafe { fork(child) }), 0);
        });
    });
}

#[test]
fn child_does_not_wait_for_a_lazy_value_that_will_never_come() {
    static MIDWAY: Barrier = Barrier::new(2);
    define_per_cpu! {
        #[per_cpu(lazy)]
        static SLOW: u8 = [MIDWAY.wait(), MIDWAY.wait()].len() as u8;
    }
    on_both_backends(|| {
        let cpu = cpus().next().unwrap();
        let parent = thread::spawn(move || *SLOW.remote(cpu));
        MIDWAY.wait();
        let child = || {
            SLOW.try_remote(cpu).is_none() && panic_message(|| SLOW.remote(cpu)).contains("forked")
        };
        // SAFETY: the only other thread is at the barrier.
        assert_eq!(wait(unsafe { fork(child) }), 0);
        MIDWAY.wait();
        assert_eq!(parent.join().unwrap(), 2);
    });
}
