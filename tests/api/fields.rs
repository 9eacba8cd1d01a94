//! `field!`.

use std::cell::Cell;
use std::sync::Arc;

use percpu_runtime::{
    Local, LocalLock, PerCpu, PerCpuBox, PreemptGuard, Storage, define_per_cpu, field,
};
use percpu_tests::{on_both_backends, panic_message};

type Pair = (Local<u8>, Local<u64>);

#[derive(Default)]
struct Queue {
    drops: Local<u32>,
    sizes: (Pair, [Local<u16>; 3]),
}

#[derive(Default)]
struct Stats {
    depth: Cell<u8>,
    log: LocalLock<Vec<u8>>,
    queues: [Queue; 2],
}

const fn queue() -> Queue {
    Queue {
        drops: Local::new(0),
        sizes: ((Local::new(0), Local::new(0)), [const { Local::new(0) }; 3]),
    }
}

fn each_part_is_its_own(stats: &PerCpu<Stats, impl Storage + ?Sized>) {
    let guard = PreemptGuard::new();
    // A handle outlives the statement that names its part.
    let drops = field!(stats.queues[1].drops).local(&guard);
    drops.add(1);
    field!(stats.queues[0].sizes.0.1).this_cpu_add(2);
    for i in 0..3 {
        field!(stats.queues[1].sizes.1[i]).this_cpu_add(3 + i as u16);
    }
    field!(stats.depth).set(6);
    field!(stats.log).local(&guard).lock().push(7);

    let queue = field!(stats.queues[0]);
    field!(queue.sizes.0.0).this_cpu_add(8);
    let queue = queue.local(&guard);
    field!(queue.drops).add(9);

    let values = |queue: &Queue| {
        let Queue { drops, sizes: ((a, b), rest) } = queue;
        (drops.read(), a.read(), b.read(), rest.each_ref().map(Local::read))
    };
    stats.with(|stats| {
        assert_eq!(stats.queues.each_ref().map(values), [(9, 8, 2, [0; 3]), (1, 0, 0, [3, 4, 5])]);
        assert_eq!(stats.depth.get(), 6);
    });
    assert_eq!(*field!(stats.log).local(&guard).lock(), [7]);
    assert_eq!(field!(stats.queues[1].sizes.1[2]).sum(), 5);
}

#[test]
fn parts_of_each_storage_work() {
    define_per_cpu! {
        static FIXED: Stats =
            Stats { depth: Cell::new(0), log: LocalLock::new(Vec::new()), queues: [queue(), queue()] };
        #[per_cpu(lazy, cache_aligned)]
        static LAZY: Stats = Stats::default();
    }
    each_part_is_its_own(&FIXED);
    each_part_is_its_own(&LAZY);
    each_part_is_its_own(&PerCpuBox::default());
    let outer = Arc::new(PerCpuBox::<(u64, Stats)>::default());
    each_part_is_its_own(field!(outer.1));
}

#[test]
fn word_of_each_width_is_reached_with_no_guard() {
    type Words = ([Local<u8>; 2], [Local<u16>; 2], [Local<u32>; 2], [Local<u64>; 2]);
    fn count_in(words: &PerCpu<Words, impl Storage + ?Sized>) {
        // The first use on a CPU takes the slow path, and the others run a sequence.
        for _ in 0..20 {
            field!(words.0[1]).this_cpu_add(1);
            field!(words.1[1]).this_cpu_add(2);
            field!(words.2[1]).this_cpu_add(3);
            field!(words.3[1]).this_cpu_add(4);
        }
        let sums = |i: usize| {
            (
                field!(words.0[i]).sum(),
                field!(words.1[i]).sum(),
                field!(words.2[i]).sum(),
                field!(words.3[i]).sum(),
            )
        };
        assert_eq!([sums(0), sums(1)], [(0, 0, 0, 0), (20, 40, 60, 80)]);
    }
    on_both_backends(|| {
        define_per_cpu! {
            #[per_cpu(lazy)]
            static LAZY: Words = Words::default();
        }
        count_in(&LAZY);
        count_in(&PerCpuBox::zeroed());
    });
}

#[test]
fn first_use_with_no_guard_starts_from_the_initial_value() {
    on_both_backends(|| {
        define_per_cpu! {
            static PLAIN: Local<u64> = Local::new(0);
            #[per_cpu(lazy)]
            static LAZY: Local<u64> = Local::new(7);
        }
        // The thread then has an area, so that only the missing copy can make a sequence miss.
        PLAIN.this_cpu_inc();
        assert_eq!(LAZY.this_cpu_read(), 7);
        // The area has not used the block before the first box, and has before the second.
        for boxed in [(); 2].map(|()| PerCpuBox::<Local<u64>>::zeroed()) {
            boxed.this_cpu_inc();
            assert_eq!(boxed.sum(), 1);
        }
    });
}

#[test]
fn index_is_checked_and_evaluated_once() {
    define_per_cpu!(static ROW: [Local<u8>; 2] = [const { Local::new(0) }; 2]);
    let mut indices = [1, 2, usize::MAX].into_iter();
    field!(ROW[indices.next().unwrap()]).this_cpu_inc();
    assert_eq!([field!(ROW[0]).sum(), field!(ROW[1]).sum()], [0, 1]);
    for index in indices {
        let expected = format!("index out of bounds: the len is 2 but the index is {index}");
        assert_eq!(panic_message(|| field!(ROW[index])), expected);
    }
}
