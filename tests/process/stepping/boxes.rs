//! A handler uses a box at each instruction of making, dropping or filling one.

use std::sync::{LazyLock, RwLock};

use percpu_runtime::{
    Backend, Local, PerCpuBox, PreemptGuard, backend, cpus, define_per_cpu, field,
};
use percpu_tests::{Tracked, on_both_backends_at_once, stay_on_one_cpu, while_held};

use super::tracer::{interrupt_each_step, traced};

type Counts = PerCpuBox<(Local<u64>, Tracked)>;

/// Nothing holds it for writing when the signal comes.
static SHARED: RwLock<Option<Counts>> = RwLock::new(None);

fn counts_from(start: u64) -> Counts {
    PerCpuBox::new(move |_| (Local::new(start), Tracked::default()))
}

fn has_counted(counts: &Counts, start: u64, added: u64) -> bool {
    field!(counts.0).sum() == start * cpus().count() as u64 + added
}

fn handler() {
    let shared = SHARED.read().unwrap();
    let counts = shared.as_ref().unwrap();
    field!(counts.0).this_cpu_add(0x100);
}

/// Runs `scenario` on an area where the handler's box has no copy yet. The scenario gives what it
/// has added to that box.
fn on_a_late_area(scenario: fn(&Counts) -> u64) {
    stay_on_one_cpu();
    *SHARED.write().unwrap() = Some(counts_from(5));
    while_held(|_| {
        drop(PreemptGuard::new());
        interrupt_each_step(handler, || {
            let added = scenario(SHARED.read().unwrap().as_ref().unwrap());
            let shared = SHARED.write().unwrap().take().unwrap();
            let is_exact = has_counted(&shared, 5, added + 0x100);
            drop(shared);
            is_exact && Tracked::live() == 0
        });
    });
}

#[test]
fn handler_may_fill_the_copy_that_is_being_filled() {
    on_both_backends_at_once(|| {
        on_a_late_area(|shared| {
            traced(|| field!(shared.0).this_cpu_inc());
            1
        });
    });
}

#[test]
fn handler_may_fill_a_copy_while_another_box_fills_its_own() {
    on_both_backends_at_once(|| {
        static OTHER: RwLock<Option<Counts>> = RwLock::new(None);
        *OTHER.write().unwrap() = Some(counts_from(7));
        on_a_late_area(|_| {
            let other = OTHER.write().unwrap().take().unwrap();
            traced(|| field!(other.0).this_cpu_inc());
            assert!(has_counted(&other, 7, 1));
            0
        });
    });
}

#[test]
fn handler_may_fill_a_copy_while_a_box_is_made_or_dropped() {
    on_both_backends_at_once(|| {
        on_a_late_area(|_| {
            let old = counts_from(3);
            let new = traced(|| {
                drop(old);
                counts_from(7)
            });
            assert!(has_counted(&new, 7, 0));
            0
        });
    });
}

#[test]
fn handler_may_count_in_a_zeroed_box_during_its_first_write() {
    static ZEROED: LazyLock<PerCpuBox<Local<u64>>> = LazyLock::new(PerCpuBox::zeroed);
    on_both_backends_at_once(|| {
        stay_on_one_cpu();
        LazyLock::force(&ZEROED);
        let first_write = || {
            drop(PreemptGuard::new());
            interrupt_each_step(
                || ZEROED.this_cpu_add(0x100),
                || {
                    traced(|| ZEROED.this_cpu_inc());
                    ZEROED.sum() == 0x101
                },
            )
        };
        first_write();
        while_held(|_| first_write());
    });
}

#[test]
fn handler_may_make_a_box_while_another_is_made() {
    type Words = PerCpuBox<[Local<u64>]>;
    static HANDLERS: RwLock<Option<Words>> = RwLock::new(None);
    // The first fits one word of the heap's bitmap, and the second spans three.
    let in_handler = || *HANDLERS.write().unwrap() = Some(Words::zeroed_slice(3));
    on_both_backends_at_once(|| {
        let _has_the_block = Words::zeroed_slice(1);
        for len in [2, 150] {
            interrupt_each_step(in_handler, || {
                let own = traced(|| Words::zeroed_slice(len));
                let other = HANDLERS.write().unwrap().take().unwrap();
                (0..len).for_each(|index| field!(own[index]).this_cpu_inc());
                (0..other.len()).all(|index| field!(other[index]).sum() == 0)
            });
        }
    });
}

#[test]
fn call_site_serves_a_near_box_and_the_slow_path_a_far_one() {
    #[derive(Default)]
    #[repr(align(256))]
    struct OverAligned(Local<u64>);
    static FAR: LazyLock<PerCpuBox<OverAligned>> = LazyLock::new(PerCpuBox::default);
    static NEAR: LazyLock<PerCpuBox<(Local<u64>,)>> = LazyLock::new(PerCpuBox::default);
    define_per_cpu! {
        #[per_cpu(lazy)]
        static LAZY: (Local<u64>,) = Default::default();
    }

    /// Gives the number of steps that were inside a sequence.
    macro_rules! steps_in_sequences {
        ($value:ident) => {{
            field!($value.0).this_cpu_inc();
            let handler = || field!($value.0).local(&PreemptGuard::new()).add(0x100);
            interrupt_each_step(handler, || {
                traced(|| field!($value.0).this_cpu_inc());
                field!($value.0).sum() == 0x102
            })
        }};
    }
    on_both_backends_at_once(|| {
        stay_on_one_cpu();
        let (lazy, near) = (steps_in_sequences!(LAZY), steps_in_sequences!(NEAR));
        assert_eq!(near, lazy);
        assert_eq!(steps_in_sequences!(FAR) > near, backend() == Backend::Rseq);
    });
}
