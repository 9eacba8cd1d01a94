//! `on_each_cpu`.

use std::cell::RefCell;
use std::sync::{Barrier, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use percpu_runtime::{
    CpuId, IrqGuard, Local, PreemptGuard, cpus, define_per_cpu, kernel, on_cpu, on_each_cpu,
    on_each_cpu_within, online_cpus,
};
use percpu_tests::{
    Tracked, on_both_backends, on_both_backends_at_once, on_new_area, on_threads, panic_message,
    seeded, stress, while_held,
};
use proptest::prelude::*;
use proptest::sample::Index;

define_per_cpu!(static VISITS: Local<u64> = Local::new(0));

thread_local!(static KEPT: RefCell<Vec<PreemptGuard>> = const { RefCell::new(Vec::new()) });

fn visit_counts() -> Vec<u64> {
    VISITS.iter().map(Local::read).collect()
}

#[test]
fn each_area_is_visited_once_as_its_owner() {
    on_both_backends(|| {
        on_new_area(|_| {});
        let seen = Mutex::new(Vec::new());
        on_each_cpu(|guard| {
            assert_eq!(PreemptGuard::new().cpu(), guard.cpu());
            VISITS.this_cpu_inc();
            seen.lock().unwrap().push(guard.cpu());
        })
        .unwrap();
        assert_eq!(seen.into_inner().unwrap(), cpus().collect::<Vec<_>>());
        assert_eq!(visit_counts(), vec![1; cpus().count()]);
    });
}

#[test]
fn caller_keeps_its_own_guard() {
    on_both_backends(|| {
        let guard = PreemptGuard::new();
        on_each_cpu(|_| VISITS.this_cpu_inc()).unwrap();
        assert_eq!(visit_counts(), vec![1; cpus().count()]);
        assert_eq!(PreemptGuard::new().cpu(), guard.cpu());
    });
}

#[test]
fn error_names_the_busy_cpu_and_the_rest_are_visited() {
    on_both_backends_at_once(|| {
        let (held, error) =
            while_held(|held| (held, on_each_cpu(|_| VISITS.this_cpu_inc()).unwrap_err()));
        assert_eq!(error.cpus().collect::<Vec<_>>(), [held]);
        assert!(error.to_string().starts_with(&format!("CPU {held} stayed busy")));
        assert_eq!(visit_counts(), cpus().map(|cpu| u64::from(cpu != held)).collect::<Vec<_>>());
        on_each_cpu(|_| {}).unwrap();
    });
}

#[test]
fn visitor_gets_its_turn_between_long_guards() {
    on_both_backends_at_once(|| {
        let hold = |_| {
            let _guard = PreemptGuard::new();
            thread::sleep(Duration::from_millis(5));
            0
        };
        stress(2, hold, || on_each_cpu(|_| {}).unwrap());
    });
}

#[test]
fn visitors_do_not_deadlock() {
    on_both_backends(|| {
        let visit = |_| {
            let visited = Mutex::new(0);
            on_each_cpu(|guard| {
                *visited.lock().unwrap() += 1;
                let visits = VISITS.local(guard);
                visits.set(visits.read() + 1);
            })
            .unwrap();
            visited.into_inner().unwrap()
        };
        assert_eq!(stress(3, visit, percpu_tests::idle), VISITS.sum());
    });
}

#[test]
fn guard_made_in_a_visit_keeps_its_area() {
    on_both_backends(|| {
        let outer = PreemptGuard::new();
        on_each_cpu(|_| KEPT.with_borrow_mut(|kept| kept.push(PreemptGuard::new()))).unwrap();
        let kept: Vec<CpuId> =
            KEPT.with_borrow(|kept| kept.iter().map(PreemptGuard::cpu).collect());
        assert_eq!(kept, cpus().collect::<Vec<_>>());
        assert!(while_held(|other| !kept.contains(&other)));

        KEPT.take();
        assert_eq!(PreemptGuard::new().cpu(), outer.cpu());
        drop(outer);
        thread::spawn(|| on_each_cpu(|_| {})).join().unwrap().unwrap();
    });
}

/// Checks that new guards and operations act on an area of the guards that this thread keeps.
fn assert_acts_on_one_of(held: &[CpuId]) {
    assert!(!kernel::may_preempt());
    let cpu = PreemptGuard::new().cpu();
    assert!(held.contains(&cpu), "a new guard is on {cpu}, and the thread holds {held:?}");
    assert_eq!(VISITS.this_cpu_ptr(), VISITS.per_cpu_ptr(cpu));
    let before = VISITS.remote(cpu).read();
    VISITS.this_cpu_inc();
    assert_eq!(VISITS.remote(cpu).read(), before + 1);
}

#[test]
fn thread_stays_on_a_kept_guards_area_in_any_order_of_drops() {
    // Bit `n` of `keeps` is for the visit to the `n`th area.
    let play = |has_own: bool, keeps: u8, drops: Vec<Index>| {
        let own = has_own.then(PreemptGuard::new);
        let visit = |guard: &IrqGuard| {
            let position = cpus().position(|cpu| cpu == guard.cpu()).unwrap();
            if keeps.checked_shr(position as u32).is_some_and(|bits| bits & 1 == 1) {
                KEPT.with_borrow_mut(|kept| kept.push(PreemptGuard::new()));
            }
            assert_acts_on_one_of(&[guard.cpu()]);
        };
        on_each_cpu(visit).unwrap();

        let mut own_cpu = own.as_ref().map(PreemptGuard::cpu);
        let mut guards = Vec::from_iter(own.into_iter().chain(KEPT.take()));
        for which in drops.iter().take(guards.len()) {
            let held = Vec::from_iter(guards.iter().map(PreemptGuard::cpu));
            let expected = own_cpu.as_ref().map_or(&held[..], std::slice::from_ref);
            assert_acts_on_one_of(expected);
            // Another thread takes an area that this one has given up, if there is one.
            while_held(|other| {
                assert!(!held.contains(&other));
                assert_acts_on_one_of(expected);
            });
            let position = which.index(guards.len());
            own_cpu = own_cpu.filter(|_| position > 0);
            drop(guards.remove(position));
        }
        assert!(guards.is_empty() && kernel::may_preempt());
    };
    on_both_backends_at_once(|| {
        while cpus().count() < 4 {
            on_new_area(|_| {});
        }
        let cases = (any::<bool>(), any::<u8>(), prop::collection::vec(any::<Index>(), 9));
        let outcome = seeded().run(&cases, |(has_own, keeps, drops)| {
            play(has_own, keeps, drops);
            Ok(())
        });
        outcome.unwrap();
        on_threads(1, &|_| on_each_cpu(|_| {}).unwrap());
    });
}

#[test]
fn visit_may_drop_the_callers_guard() {
    on_both_backends(|| {
        KEPT.set(vec![PreemptGuard::new()]);
        on_each_cpu(|guard| {
            KEPT.take();
            assert_eq!(PreemptGuard::new().cpu(), guard.cpu());
            VISITS.this_cpu_inc();
        })
        .unwrap();
        assert_eq!(visit_counts(), vec![1; cpus().count()]);
        assert!(kernel::may_preempt());
    });
}

#[test]
fn panic_in_a_visit_releases_each_area() {
    on_both_backends(|| {
        assert_eq!(panic_message(|| on_each_cpu(|_| panic!("on purpose"))), "on purpose");
        assert!(kernel::may_preempt());
        thread::spawn(|| on_each_cpu(|_| {})).join().unwrap().unwrap();
    });
}

#[test]
fn slow_visits_make_few_spares() {
    const WORKERS: usize = 16;
    on_both_backends(|| {
        let cpus_in_use = if percpu_tests::stay_on_one_cpu() { 1 } else { online_cpus().count() };
        let nap = || thread::sleep(Duration::from_micros(300));
        let hold = |_| PreemptGuard::scope(|_| (nap(), 0).1);
        stress(WORKERS, hold, || on_each_cpu(|_| nap()).unwrap());
        let spares = cpus().count() - online_cpus().count();
        assert!(spares <= cpus_in_use * (WORKERS + 8), "{spares} spares");
    });
}

#[test]
fn visitors_inside_guards_do_not_wait_for_each_other() {
    on_both_backends(|| {
        let both = Barrier::new(2);
        let visit = || {
            let guard = PreemptGuard::new();
            both.wait();
            // The limit is longer than the test's own, so waiting it out fails the test.
            let busy = on_each_cpu_within(Duration::from_secs(1000), |_| {}).unwrap_err();
            both.wait();
            assert!(busy.cpus().all(|cpu| cpu != guard.cpu()));
        };
        thread::scope(|scope| {
            [(); 2].map(|()| scope.spawn(visit)).map(|thread| thread.join().unwrap())
        });
    });
}

#[test]
fn nested_visit_does_not_wait_for_its_own_thread() {
    on_both_backends(|| {
        on_new_area(|_| {});
        on_each_cpu(|_| on_each_cpu(|_| {}).unwrap()).unwrap();
        let guard = PreemptGuard::new();
        let outer = guard.cpu();
        let nested = on_each_cpu(|guard| {
            let outcome = on_each_cpu_within(Duration::from_secs(1000), |_| {});
            assert!(guard.cpu() == outer || outcome.unwrap_err().cpus().eq([outer]));
        });
        nested.unwrap();
    });
}

#[test]
fn caller_may_wait_longer_than_the_usual_limit() {
    on_both_backends_at_once(|| {
        let (held, start) = (Barrier::new(2), Instant::now());
        thread::scope(|scope| {
            scope.spawn(|| {
                PreemptGuard::scope(|_| (held.wait(), thread::sleep(Duration::from_millis(1300))))
            });
            held.wait();
            assert!(
                on_each_cpu_within(Duration::ZERO, |_| {}).is_err()
                    || start.elapsed().as_secs() > 0
            );
            on_each_cpu_within(Duration::MAX, |_| {}).unwrap();
        });
    });
}

#[test]
fn one_cpu_is_visited_as_its_owner_and_gives_a_result() {
    on_both_backends(|| {
        on_new_area(|_| {});
        for own in [None, Some(())].into_iter().map(|own| own.map(|()| PreemptGuard::new())) {
            for cpu in cpus() {
                let mut expected = visit_counts();
                expected[cpus().position(|other| other == cpu).unwrap()] += 1;
                let moved = String::from("moved");
                let outcome = on_cpu(cpu, |guard| {
                    VISITS.this_cpu_inc();
                    (guard.cpu(), PreemptGuard::new().cpu(), moved)
                });
                assert_eq!((outcome, visit_counts()), (Ok((cpu, cpu, "moved".into())), expected));
                match &own {
                    Some(own) => assert_acts_on_one_of(&[own.cpu()]),
                    None => assert!(kernel::may_preempt()),
                }
            }
        }
    });
}

#[test]
fn visit_to_one_cpu_fails_only_if_that_cpu_is_busy() {
    on_both_backends_at_once(|| {
        on_new_area(|_| {});
        while_held(|held| {
            assert!(cpus().filter(|&cpu| cpu != held).all(|cpu| on_cpu(cpu, |_| {}).is_ok()));
            let captured = Tracked::default();
            let busy = on_cpu(held, move |_| unreachable!("{captured:?}")).map(|()| {});
            assert!(busy.unwrap_err().cpus().eq([held]));
            assert_eq!(Tracked::live(), 0, "the function that never ran is dropped");
        });
    });
}

#[test]
fn panic_in_a_visit_to_one_cpu_releases_it() {
    on_both_backends(|| {
        let (cpu, captured) = (cpus().last().unwrap(), Tracked::default());
        let visit = move |_: &IrqGuard| -> u8 { panic!("on purpose: {captured:?}") };
        assert!(panic_message(|| on_cpu(cpu, visit)).starts_with("on purpose"));
        assert!(kernel::may_preempt() && Tracked::live() == 0);
        on_threads(1, &|_| on_cpu(cpu, |_| {}).unwrap());
    });
}
