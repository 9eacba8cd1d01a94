//! Boxes that start as zeros, and slices of a length chosen at run time.

use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

use bytemuck::Zeroable;
use percpu_runtime::{
    BoxError, Local, LocalLock, LocalStack, PerCpuBox, PreemptGuard, cpus, field, on_each_cpu,
};
use percpu_tests::{
    on_both_backends, on_both_backends_at_once, on_new_area, on_threads, panic_message, seeded,
};
use proptest::prelude::*;
use proptest::sample::Index;

type Buckets = PerCpuBox<[Local<usize>]>;

fn holds_only(buckets: &Buckets, value: usize) -> bool {
    buckets.iter().flatten().all(|bucket| bucket.read() == value)
}

#[test]
fn struct_of_zeros_works_on_each_cpu() {
    #[derive(Zeroable)]
    struct Stats {
        hits: Local<u32>,
        sizes: [Local<u16>; 3],
        depth: Cell<u8>,
        longest: LocalLock<u64>,
        free: LocalStack<usize, 2>,
    }
    on_both_backends(|| {
        let stats = PerCpuBox::<Stats>::zeroed();
        let use_once = || {
            let guard = PreemptGuard::new();
            assert_eq!(field!(stats.hits).this_cpu_inc_return(), 1);
            field!(stats.sizes[2]).local(&guard).add(2);
            assert_eq!(field!(stats.depth).get(), 0);
            assert_eq!(field!(stats.longest).local(&guard).try_lock().as_deref(), Some(&0));
            let free = field!(stats.free);
            assert_eq!((free.this_cpu_pop(), free.this_cpu_push(9)), (None, Ok(())));
            assert_eq!(free.this_cpu_pop(), Some(9));
        };
        on_each_cpu(|_| use_once()).unwrap();
        on_new_area(|_| use_once());
        let used = field!(stats.hits).iter().filter(|hits| hits.read() == 1).count();
        on_new_area(|_| {});
        assert!((2..cpus().count()).contains(&used));
        assert_eq!(field!(stats.hits).sum() as usize, used);
        assert_eq!([0, 2].map(|i| field!(stats.sizes[i]).sum() as usize), [0, 2 * used]);
    });
}

#[test]
fn slice_has_its_length_on_each_cpu_and_checks_each_index() {
    on_both_backends(|| {
        let buckets = Buckets::zeroed_slice(12);
        assert_eq!((buckets.len(), buckets.is_empty()), (12, false));
        field!(buckets[11]).this_cpu_add(1);
        on_new_area(|guard| {
            field!(buckets[0]).this_cpu_add(2);
            field!(buckets[11]).local(guard).add(3);
            assert_eq!(buckets.local(guard).len(), 12);
            let copy: &[Local<usize>] = buckets.remote(guard.cpu());
            assert_eq!([copy[0].read(), copy[11].read()], [2, 3]);
        });
        assert!(buckets.iter().map(<[_]>::len).eq(cpus().map(|_| 12)));
        assert_eq!([0, 1, 11].map(|i| field!(buckets[i]).sum()), [2, 0, 4]);
        for index in [12, usize::MAX / size_of::<usize>() + 1, usize::MAX] {
            let expected = format!("index out of bounds: the len is 12 but the index is {index}");
            assert_eq!(panic_message(|| field!(buckets[index]).this_cpu_inc()), expected);
        }
    });
}

#[test]
fn slice_may_be_empty_or_have_empty_or_aligned_elements() {
    #[derive(Zeroable)]
    #[repr(align(512))]
    struct Aligned(Local<u8>);

    let empty = Buckets::zeroed_slice(0);
    assert!(empty.is_empty() && empty.iter().all(<[_]>::is_empty));
    assert!(panic_message(|| field!(empty[0]).sum()).contains("the len is 0"));

    let units = PerCpuBox::<[()]>::zeroed_slice(usize::MAX);
    assert!(units.len() == usize::MAX && units.iter().all(|copy| copy.len() == usize::MAX));

    let aligned = PerCpuBox::<[Aligned]>::zeroed_slice(3);
    field!(aligned[2].0).this_cpu_inc();
    assert_eq!([1, 2].map(|i| field!(aligned[i].0).sum()), [0, 1]);
    assert!(
        aligned.iter().flatten().all(|one| std::hint::black_box(ptr::from_ref(one)).is_aligned())
    );
}

#[test]
fn huge_length_or_size_is_an_error() {
    #[derive(Zeroable)]
    #[repr(align(8192))]
    struct OverAligned;

    // The second length's size wraps to 0, and the third's to just under the address space.
    let wraps = usize::MAX / size_of::<usize>() + 1;
    for len in [usize::MAX, wraps, wraps - 1, wraps / 2, 1 << 28] {
        assert_eq!(Buckets::try_zeroed_slice(len).err(), Some(BoxError::TooLarge), "{len}");
    }
    assert_eq!(PerCpuBox::<[u8; 1 << 30]>::try_zeroed().err(), Some(BoxError::TooLarge));
    assert_eq!(PerCpuBox::<OverAligned>::try_zeroed().err(), Some(BoxError::TooAligned));
    assert_eq!(PerCpuBox::<[OverAligned]>::try_zeroed_slice(1).err(), Some(BoxError::TooAligned));
    let message = panic_message(|| Buckets::zeroed_slice(usize::MAX));
    assert!(message.contains(&BoxError::TooLarge.to_string()), "{message}");
}

#[test]
fn reused_memory_reads_as_zeros_and_live_boxes_keep_their_values() {
    const LONGEST: usize = if cfg!(miri) { 40 } else { 3000 };
    const STEPS: usize = if cfg!(miri) { 6 } else { 24 };
    let play = |steps: Vec<(usize, Option<Index>)>| {
        let mut live = Vec::new();
        for (tag, (len, victim)) in (1..).zip(steps) {
            // Boxes with initialisers leave their values, and their marks, in the same memory.
            drop((PerCpuBox::new(|_| usize::MAX), PerCpuBox::new(|_| [usize::MAX; 25])));
            let buckets = Buckets::zeroed_slice(len);
            assert!(holds_only(&buckets, 0));
            on_each_cpu(|_| (0..len).for_each(|i| field!(buckets[i]).this_cpu_write(tag))).unwrap();
            live.push((buckets, tag));
            if let Some(victim) = victim {
                live.swap_remove(victim.index(live.len()));
            }
        }
        assert!(live.iter().all(|(buckets, tag)| holds_only(buckets, *tag)));
    };
    on_both_backends_at_once(|| {
        on_new_area(|_| {});
        let len = prop_oneof![4 => 0..4usize, 4 => 0..40usize, 1 => 0..LONGEST];
        let steps = prop::collection::vec((len, any::<Option<Index>>()), 0..STEPS);
        let outcome = seeded().run(&steps, |steps| {
            play(steps);
            Ok(())
        });
        outcome.unwrap();
    });
}

#[test]
fn box_that_takes_a_zeroed_boxs_memory_still_fills_its_late_copies() {
    on_both_backends(|| {
        let dirty = Buckets::zeroed_slice(64);
        let scribble = || (0..64).for_each(|i| field!(dirty[i]).this_cpu_write(usize::MAX));
        on_new_area(|_| scribble());
        drop(dirty);
        let unused = Buckets::zeroed_slice(64);
        assert!(cpus().all(|cpu| unused.try_remote(cpu).is_none()), "a flag was left set");
        drop(unused);
        let ones = [(); 64].map(|()| PerCpuBox::new(|_| Local::new(1usize)));
        on_new_area(|_| {});
        assert_eq!(ones.each_ref().map(|one| one.sum()), [cpus().count(); 64]);
    });
}

#[test]
fn what_was_put_in_a_zeroed_box_is_dropped_with_it() {
    type Stack = LocalStack<Arc<()>, 2>;
    on_both_backends(|| {
        let owner = Arc::new(());
        let (one, row) = (PerCpuBox::<Stack>::zeroed(), PerCpuBox::<[Stack]>::zeroed_slice(3));
        let push = || {
            one.this_cpu_push(owner.clone()).unwrap();
            field!(row[2]).this_cpu_push(owner.clone()).unwrap();
        };
        push();
        on_new_area(|_| push());
        on_new_area(|_| {});
        assert_eq!(Arc::strong_count(&owner), 5);
        drop((one, row));
        assert_eq!(Arc::strong_count(&owner), 1);
    });
}

#[test]
fn threads_make_write_sum_and_drop_at_once() {
    const THREADS: usize = 3;
    const ROUNDS: usize = if cfg!(miri) { 4 } else { 3000 };
    on_both_backends(|| {
        let shared = PerCpuBox::<Local<usize>>::zeroed();
        on_threads(THREADS, &|thread| {
            for round in 0..ROUNDS {
                let last = (thread + round) % 5;
                let buckets = Buckets::zeroed_slice(last + 1);
                let filled = PerCpuBox::<Local<usize>>::default();
                field!(buckets[last]).this_cpu_add(round);
                filled.this_cpu_add(round);
                shared.this_cpu_inc();
                let total: usize = buckets.iter().flatten().map(Local::read).sum();
                assert_eq!([total, filled.sum()], [round; 2]);
            }
        });
        assert_eq!(shared.sum(), THREADS * ROUNDS);
    });
}
