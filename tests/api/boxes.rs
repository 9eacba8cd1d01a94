//! `PerCpuBox`.

use std::collections::BTreeSet;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Barrier, OnceLock};
use std::thread;
use std::time::Duration;

use percpu_runtime::{BoxError, CpuId, Local, PerCpuBox, PreemptGuard, cpus, field};
use percpu_tests::{
    Tracked, on_both_backends, on_both_backends_at_once, on_new_area, on_threads, panic_message,
    seeded, sleep_in_guards,
};
use proptest::prelude::*;

fn first_address<T: Sync>(values: &PerCpuBox<T>) -> usize {
    ptr::from_ref(values.iter().next().unwrap()).addr()
}

/// A box whose values each hold a reference to `owner`.
fn sharing(owner: &Arc<()>) -> PerCpuBox<Arc<()>> {
    let owner = Arc::downgrade(owner);
    PerCpuBox::new(move |_| owner.upgrade().unwrap())
}

#[test]
fn late_area_gets_its_value() {
    on_both_backends(|| {
        let tagged = PerCpuBox::new(|cpu| Local::new(cpu.index() + 100));
        let used = on_new_area(|guard| {
            assert!(tagged.try_remote(guard.cpu()).is_none());
            tagged.this_cpu_add(1000);
            guard.cpu()
        });
        on_new_area(|_| {});
        let expected = cpus().map(|cpu| cpu.index() + if cpu == used { 1100 } else { 100 });
        assert_eq!(tagged.sum(), expected.clone().sum());
        assert!(tagged.into_iter().map(|tag| tag.read()).eq(expected));
    });
}

#[test]
fn each_value_is_dropped_once() {
    on_both_backends(|| {
        let owner = Arc::new(());
        let (dropped, mut moved) = (sharing(&owner), sharing(&owner));
        on_new_area(|guard| _ = dropped.local(guard));
        on_new_area(|_| {});
        assert_eq!(moved.iter_mut().count(), cpus().count());
        let filled = cpus().filter_map(|cpu| dropped.try_remote(cpu)).count();
        assert!(filled < cpus().count());
        assert_eq!(Arc::strong_count(&owner), 1 + filled + cpus().count());

        drop(dropped);
        let first = moved.into_iter().next();
        assert_eq!(Arc::strong_count(&owner), 2);
        drop(first);
        assert_eq!(Arc::weak_count(&owner), 0, "the initialisers are dropped too");
    });
}

#[test]
fn racing_first_uses_agree_on_one_value() {
    on_both_backends(|| {
        let (owner, racers) = (Arc::new(()), Arc::new(Barrier::new(2)));
        let (weak, eager) = (Arc::downgrade(&owner), cpus().collect::<Vec<_>>());
        let serial = AtomicUsize::new(0);
        let values = PerCpuBox::new(move |cpu| {
            if !eager.contains(&cpu) {
                racers.wait();
            }
            (serial.fetch_add(1, Relaxed), weak.upgrade())
        });
        let late = on_new_area(|guard| guard.cpu());
        let serials = thread::scope(|scope| {
            [(); 2]
                .map(|()| scope.spawn(|| values.remote(late).0))
                .map(|racer| racer.join().unwrap())
        });
        assert_eq!(serials[0], serials[1]);
        drop(values);
        assert_eq!(Arc::strong_count(&owner), 1);
    });
}

#[test]
fn racing_first_uses_lose_no_count_and_drop_each_value_once() {
    const BOXES: usize = if cfg!(miri) { 3 } else { 2000 };
    const RACERS: usize = 3;
    on_both_backends(|| {
        let init = |_| {
            thread::yield_now();
            (Local::new(10), Tracked::default())
        };
        let all = Vec::from_iter((0..BOXES).map(|_| PerCpuBox::<(Local<usize>, _)>::new(init)));
        let start = Barrier::new(1 + RACERS);
        // The late area's owner counts in each copy while other threads read it.
        on_new_area(|guard| {
            let late = guard.cpu();
            let read_all = |_| {
                start.wait();
                assert!(all.iter().all(|pair| [10, 11].contains(&pair.remote(late).0.read())));
            };
            thread::scope(|scope| {
                scope.spawn(|| on_threads(RACERS, &read_all));
                start.wait();
                all.iter().for_each(|pair| field!(pair.0).this_cpu_inc());
            });
        });
        let sums = Vec::from_iter(all.iter().map(|pair| field!(pair.0).sum()));
        assert_eq!(sums, vec![10 * cpus().count() + 1; BOXES]);
        assert_eq!(Tracked::live().cast_unsigned(), BOXES * cpus().count());
        drop(all);
        assert_eq!(Tracked::live(), 0);
    });
}

#[test]
fn panicking_initialiser_leaks_no_slot_and_no_value() {
    on_both_backends(|| {
        on_new_area(|_| {});
        let owner = Arc::new(());
        let slot = first_address(&sharing(&owner));
        let (weak, last) = (Arc::downgrade(&owner), cpus().last());
        let init = move |cpu| if Some(cpu) == last { panic!("on purpose") } else { weak.upgrade() };
        assert_eq!(panic_message(|| PerCpuBox::new(init)), "on purpose");
        assert_eq!(Arc::strong_count(&owner), 1);
        assert_eq!(first_address(&sharing(&owner)), slot);
    });
}

#[test]
fn panicking_drop_spares_the_other_values() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);
    struct FirstPanics;
    impl Drop for FirstPanics {
        fn drop(&mut self) {
            assert!(DROPS.fetch_add(1, Relaxed) > 0, "on purpose");
        }
    }
    on_both_backends(|| {
        on_new_area(|_| {});
        let values = PerCpuBox::new(|_| FirstPanics);
        let slot = first_address(&values);
        panic_message(|| drop(values));
        assert_eq!(DROPS.load(Relaxed), cpus().count());
        assert_eq!(first_address(&PerCpuBox::new(|_| 0u8)), slot);
    });
}

#[test]
fn boxes_nest_and_may_be_made_in_initialisers_and_drops() {
    let nested = PerCpuBox::new(|_| PerCpuBox::new(|_| Local::new(0u32)));
    nested.with(PerCpuBox::this_cpu_inc);
    assert_eq!(nested.iter().map(PerCpuBox::sum).sum::<u32>(), 1);
}

#[test]
#[cfg_attr(miri, ignore = "too large to interpret")]
fn counters_pack_and_their_slots_are_reused() {
    on_both_backends(|| {
        let pages = || {
            let all: Vec<_> = (0..20_000).map(|_| PerCpuBox::<Local<u64>>::default()).collect();
            all.iter().for_each(|count| assert_eq!(count.this_cpu_inc_return(), 1));
            all.iter().map(|count| first_address(count) / 4096).collect::<BTreeSet<_>>()
        };
        let first = pages();
        assert!(first.len() <= 20_000 * 8 / 4096 + 5, "{} pages", first.len());
        assert_eq!(pages(), first);
    });
}

#[test]
fn any_mix_of_layouts_is_aligned_and_disjoint() {
    trait Filled {
        fn is_intact(&self) -> bool;
    }
    struct Bytes<A, const N: usize>(PerCpuBox<([A; 0], [u8; N])>, u8);
    impl<A: Sync, const N: usize> Filled for Bytes<A, N> {
        fn is_intact(&self) -> bool {
            self.0.iter().all(|value| ptr::from_ref(value).is_aligned() && value.1 == [self.1; N])
        }
    }
    fn make<A: Send + Sync + 'static, const N: usize>(tag: u8) -> Box<dyn Filled> {
        Box::new(Bytes::<A, N>(PerCpuBox::new(move |_| ([], [tag; N])), tag))
    }
    use percpu_runtime::storage::{CacheLine, Page};
    let makers = [
        make::<u8, 0>,
        make::<u8, 1>,
        make::<u8, 9>,
        make::<u64, 24>,
        make::<u128, 40>,
        make::<u8, 300>,
        make::<CacheLine, 0>,
        make::<CacheLine, 380>,
        make::<Page, 1>,
        make::<u32, 20_000>,
    ];
    let step = (0..makers.len(), any::<u8>(), any::<Option<prop::sample::Index>>());
    let outcome = seeded().run(&prop::collection::vec(step, 0..40), |steps| {
        let mut live = Vec::new();
        for (maker, tag, victim) in steps {
            live.push(makers[maker](tag));
            if let Some(victim) = victim {
                live.swap_remove(victim.index(live.len()));
            }
        }
        prop_assert!(live.iter().all(|values| values.is_intact()));
        Ok(())
    });
    outcome.unwrap();
}

#[test]
#[cfg_attr(miri, ignore = "too large to interpret")]
fn limits_give_clear_errors() {
    #[repr(align(8192))]
    struct OverAligned;
    assert!(panic_message(|| PerCpuBox::new(|_| OverAligned)).contains("at most 4096 bytes"));

    on_both_backends(|| {
        // No value of these sizes is ever made, but an unoptimised frame has room for one.
        let thread = thread::Builder::new().stack_size(1 << 30).spawn(|| {
            let too_large = PerCpuBox::<[u8; 113 << 20]>::try_new(|_| unreachable!());
            assert_eq!(too_large.err(), Some(BoxError::TooLarge));
        });
        thread.unwrap().join().unwrap();

        let mut all = Vec::new();
        let error = loop {
            match PerCpuBox::try_new(|_| std::mem::MaybeUninit::<[u8; 1 << 16]>::uninit()) {
                Ok(values) => all.push(values),
                Err(error) => break error,
            }
        };
        assert_eq!((error, all.len() >> 4), (BoxError::Full, 223));
        assert!(error.to_string().contains("224 MiB"));
    });
}

#[test]
fn initialiser_that_reaches_its_own_box_panics_with_the_cause() {
    static OWN: OnceLock<PerCpuBox<u8>> = OnceLock::new();
    on_both_backends(|| {
        let values =
            OWN.get_or_init(|| PerCpuBox::new(|cpu| OWN.get().map_or(0, |own| *own.remote(cpu))));
        let message = on_new_area(|guard| panic_message(|| *values.local(guard)));
        assert!(message.contains("re-entered its own"), "{message}");
    });
}

#[test]
fn late_copies_may_need_each_other_in_a_chain_and_not_in_a_cycle() {
    static SPARES: OnceLock<Vec<CpuId>> = OnceLock::new();
    static BOXES: OnceLock<[PerCpuBox<usize>; 2]> = OnceLock::new();
    /// One more than the next spare's value. The second box's last spare needs the first's.
    fn after_the_next(which: usize, cpu: CpuId) -> usize {
        let Some(spares) = SPARES.get() else { return 0 };
        let next = spares.iter().skip_while(|&&spare| spare != cpu).nth(1);
        let next = next.or(spares.first().filter(|_| which == 1));
        next.map_or(0, |&next| BOXES.get().unwrap()[which].remote(next) + 1)
    }
    on_both_backends(|| {
        let make = |which| PerCpuBox::new(move |cpu| after_the_next(which, cpu));
        let ([chain, cycle], early) = (BOXES.get_or_init(|| [0, 1].map(make)), cpus().count());
        sleep_in_guards(early + 12, &|_| {});
        let spares = SPARES.get_or_init(|| cpus().skip(early).collect());
        assert_eq!(*chain.remote(spares[0]), spares.len() - 1);
        let message = panic_message(|| *cycle.remote(spares[0]));
        assert!(message.contains("`usize` re-entered its own"), "{message}");
    });
}

#[test]
#[cfg_attr(miri, ignore = "too large to interpret")]
fn racing_first_uses_wait_where_there_is_no_room_for_a_second_copy() {
    static IS_LATE: AtomicBool = AtomicBool::new(false);
    on_both_backends_at_once(|| {
        let slow = PerCpuBox::new(|_| {
            if IS_LATE.load(Relaxed) {
                thread::sleep(Duration::from_millis(100));
            }
            [7u8; 1024]
        });
        let mut ballast = Vec::new();
        for shift in (10..27).rev() {
            let make = || PerCpuBox::<[u8]>::try_zeroed_slice(1 << shift).ok();
            ballast.extend(std::iter::from_fn(make));
        }
        let spare = on_new_area(PreemptGuard::cpu);
        IS_LATE.store(true, Relaxed);
        on_threads(2, &|_| assert_eq!(slow.remote(spare)[1023], 7));
    });
}

#[test]
#[cfg_attr(miri, ignore = "too large to interpret")]
fn large_values_are_made_in_place_on_a_spare() {
    const LEN: usize = 4 << 20;
    on_both_backends(|| {
        // SAFETY: zeros are valid bytes.
        let zeroed = unsafe { PerCpuBox::<[u8; LEN]>::new_zeroed() };
        let filled = PerCpuBox::<[u8; LEN]>::from_fn(|_, position| position as u8);
        let half_a_stack = PerCpuBox::new(|_| [3u8; 512 << 10]);
        let last = on_new_area(|guard| {
            [
                zeroed.local(guard)[LEN - 1],
                filled.local(guard)[LEN - 1],
                half_a_stack.local(guard)[9],
            ]
        });
        assert_eq!(last, [0, 255, 3]);
    });
}

#[test]
fn initialiser_that_causes_areas_runs_only_for_the_earlier_ones() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    on_both_backends(|| {
        let earlier = cpus().count();
        PerCpuBox::new(move |_| {
            assert!(RUNS.fetch_add(1, Relaxed) < earlier);
            on_new_area(|_| {});
        });
        assert_eq!(RUNS.load(Relaxed), earlier);
    });
}
