//! What boxes and counters cost a process: memory, system calls and spares.

use std::hint::black_box;

use percpu_runtime::{Counter, Local, PerCpuBox, cpus, field, online_cpus};
use percpu_tests::linux::{memory, system_calls};
use percpu_tests::{idle, on_both_backends, on_both_backends_at_once, sleep_in_guards, stress};

use crate::first_use::allocations_in;

fn many<T>(count: usize, make: fn() -> T) -> Vec<T> {
    (0..count).map(|_| make()).collect()
}

/// Makes at least this many more areas.
fn add_areas(areas: usize) {
    sleep_in_guards(cpus().count() + areas, &|_| {});
}

fn make_and_drop() {
    drop(black_box((PerCpuBox::<Local<u64>>::default(), Counter::new(8))));
    drop(black_box(PerCpuBox::new(|_| [1u8; 200])));
    drop(black_box(PerCpuBox::<[Local<u64>]>::zeroed_slice(12)));
}

#[test]
fn summing_zeroed_boxes_and_counters_makes_nothing() {
    const BOXES: usize = 20_000;
    on_both_backends_at_once(|| {
        let all = many(BOXES, || (PerCpuBox::<Local<u64>>::zeroed(), Counter::default()));
        for (count, counter) in &all {
            count.this_cpu_inc();
            counter.inc();
        }
        add_areas(20);
        let sum_all = || {
            let sum = || all.iter().all(|(count, counter)| (count.sum(), counter.sum()) == (1, 1));
            assert_eq!(allocations_in(|| assert!(sum())), 0);
        };
        // SAFETY: no other thread is running.
        assert_eq!(unsafe { system_calls(sum_all) }, 0);

        let before = memory("RssAnon");
        sum_all();
        // The kernel's figure is approximate. One word for each copy would be ten times this.
        assert!(memory("RssAnon") <= before + (320 << 10));
    });
}

#[test]
fn large_zeroed_box_costs_only_the_pages_that_are_written() {
    const LEN: usize = 64 << 20;
    on_both_backends_at_once(|| {
        let before = memory("RssAnon");
        for _ in 0..2 {
            let bytes = PerCpuBox::<[Local<u8>]>::zeroed_slice(LEN);
            field!(bytes[LEN / 2]).this_cpu_inc();
            assert_eq!([0, LEN / 2, LEN - 1].map(|i| field!(bytes[i]).sum()), [0, 1, 0]);
            assert!(memory("RssAnon") <= before + LEN / 8);
        }
        assert!(memory("RssAnon") <= before + LEN / 8);
    });
}

#[test]
fn late_areas_are_filled_with_no_system_call_for_each_box() {
    const BOXES: usize = 5000;
    on_both_backends_at_once(|| {
        let all = many(BOXES, || PerCpuBox::new(|_| Local::new(1usize)));
        add_areas(2);
        let areas = cpus().count();
        // SAFETY: no other thread is running.
        let calls = unsafe { system_calls(|| assert!(all.iter().all(|one| one.sum() == areas))) };
        assert!(calls < BOXES / 20, "{calls} system calls");
    });
}

#[test]
fn making_and_dropping_seldom_needs_a_system_call() {
    const ROUNDS: usize = 2000;
    on_both_backends_at_once(|| {
        // With the first chunks full, each round leaves one wholly free, which could go back.
        let _ballast = [14, 28, 56, 16].map(|kib| PerCpuBox::<[u8]>::zeroed_slice(kib << 10));
        make_and_drop();
        // SAFETY: no other thread is running.
        let calls = unsafe { system_calls(|| (0..ROUNDS).for_each(|_| make_and_drop())) };
        assert!(calls < ROUNDS / 20, "{calls} system calls");
    });
}

#[test]
fn making_and_dropping_makes_no_spare() {
    on_both_backends(|| {
        stress(64, |_| (make_and_drop(), 1).1, idle);
        assert_eq!(cpus().count(), online_cpus().count());
    });
}

#[test]
fn memory_that_one_size_frees_serves_another_and_mostly_goes_back() {
    const BURST: usize = 32 << 20;
    /// Gives the resident memory at the burst's peak.
    fn burst<const SIZE: usize>() -> usize {
        let _all = many(BURST / SIZE / cpus().count(), || PerCpuBox::new(|_| [1u8; SIZE]));
        memory("RssAnon")
    }
    on_both_backends_at_once(|| {
        make_and_drop();
        let before = memory("RssAnon");
        for burst in [burst::<256>, burst::<520>, burst::<3000>] {
            let peak = burst() - before;
            let left = memory("RssAnon").saturating_sub(before);
            assert!(peak < BURST * 3 / 2 && left < BURST / 4, "{peak} bytes, and {left} stay");
        }
    });
}

#[test]
fn room_that_one_size_frees_serves_another() {
    /// Gives the bytes that each CPU has in boxes once no more will fit.
    fn fill<const SIZE: usize>() -> usize {
        let make = || PerCpuBox::try_new(|_| std::mem::MaybeUninit::<[u8; SIZE]>::uninit()).ok();
        SIZE * Vec::from_iter(std::iter::from_fn(make).take(10_000)).len()
    }
    on_both_backends_at_once(|| {
        let (first, second) = (fill::<{ 64 << 10 }>(), fill::<{ 96 << 10 }>());
        assert!(second > first * 3 / 4, "{first} bytes fitted, and then {second}");
    });
}

#[test]
fn chunk_that_is_used_again_keeps_its_values() {
    on_both_backends_at_once(|| {
        let counted = || {
            let count = PerCpuBox::<[Local<u64>]>::zeroed_slice(100);
            field!(count[99]).this_cpu_inc();
            count
        };
        // Each round leaves one chunk idle, fills it again, and then frees others.
        let mut kept = Vec::new();
        for _ in 0..4 {
            drop(many(400, counted));
            kept.extend(many(400, counted));
        }
        assert!(kept.iter().all(|count| field!(count[99]).sum() == 1));
    });
}
