//! Nesting, dropping and forgetting guards, and the locks that borrow them.

use std::cell::{Cell, RefCell};
use std::{mem, thread};

use percpu_runtime::{
    IrqGuard, Local, LocalLock, PreemptGuard, cpus, define_per_cpu, kernel, online_cpus,
};
use percpu_tests::{on_both_backends, panic_message, seeded, stay_on_one_cpu, while_held};
use proptest::prelude::*;
use proptest::sample::Index;

define_per_cpu! {
    static COUNT: Local<u64> = Local::new(0);
    static LIST: LocalLock<Vec<u32>> = LocalLock::new(Vec::new());
}

fn cpu_of_another_thread() -> percpu_runtime::CpuId {
    thread::spawn(|| PreemptGuard::new().cpu()).join().unwrap()
}

#[test]
fn area_is_held_exactly_while_a_guard_is_left() {
    #[derive(Clone, Debug)]
    enum Step {
        Take { irq: bool },
        Drop(Index),
        Forget(Index),
    }
    let step = prop_oneof![
        10 => any::<bool>().prop_map(|irq| Step::Take { irq }),
        14 => any::<Index>().prop_map(Step::Drop),
        1 => any::<Index>().prop_map(Step::Forget),
    ];
    let play = |steps: Vec<Step>| {
        let (mut guards, mut has_forgotten) = (Vec::<Box<dyn std::any::Any>>::new(), false);
        let mut held = None;
        for step in steps {
            match step {
                Step::Take { irq: true } => guards.push(Box::new(IrqGuard::new())),
                Step::Take { irq: false } => guards.push(Box::new(PreemptGuard::new())),
                _ if guards.is_empty() => {}
                Step::Drop(which) => drop(guards.remove(which.index(guards.len()))),
                Step::Forget(which) => {
                    mem::forget(guards.remove(which.index(guards.len())));
                    has_forgotten = true;
                }
            }
            let must_hold = has_forgotten || !guards.is_empty();
            assert_eq!(kernel::may_preempt(), !must_hold);
            held = must_hold.then(|| held.unwrap_or_else(|| PreemptGuard::new().cpu()));
            if let Some(cpu) = held {
                let before = COUNT.remote(cpu).read();
                COUNT.this_cpu_inc();
                assert_eq!(
                    (PreemptGuard::new().cpu(), COUNT.remote(cpu).read()),
                    (cpu, before + 1)
                );
            }
        }
        if let Some(cpu) = held {
            assert_ne!(cpu_of_another_thread(), cpu);
        }
    };
    on_both_backends(|| {
        stay_on_one_cpu();
        let outcome = seeded().run(&prop::collection::vec(step.clone(), 0..24), |steps| {
            prop_assert!(thread::spawn(move || play(steps)).join().is_ok());
            Ok(())
        });
        outcome.unwrap();
    });
}

#[test]
fn thread_takes_a_spare_and_comes_back() {
    on_both_backends(|| {
        let is_pinned = stay_on_one_cpu();
        let own = PreemptGuard::new().cpu();
        for _ in 0..3 {
            let (held, taken) = while_held(|held| (held, PreemptGuard::new().cpu()));
            assert_ne!(held, taken);
            if is_pinned {
                assert!(held == own && online_cpus().all(|cpu| cpu < taken));
                assert_eq!(PreemptGuard::new().cpu(), own);
                assert_eq!(cpus().count(), online_cpus().count() + 1);
            }
        }
    });
}

#[test]
fn unwinding_releases_the_lock_and_the_area() {
    on_both_backends(|| {
        let cpu = Cell::new(None);
        panic_message(|| {
            let guard = PreemptGuard::new();
            cpu.set(Some(guard.cpu()));
            let mut list = LIST.local(&guard).lock();
            list.push(1);
            panic!("on purpose");
        });
        assert!(kernel::may_preempt());
        let cpu = cpu.get();
        percpu_runtime::on_each_cpu(|guard| {
            assert_eq!(LIST.local(guard).lock().len(), usize::from(Some(guard.cpu()) == cpu));
        })
        .unwrap();
    });
}

#[test]
fn lock_refuses_re_entry() {
    let guard = PreemptGuard::new();
    let first = LIST.local(&guard).lock();
    assert!(LIST.local(&PreemptGuard::new()).try_lock().is_none());
    assert!(panic_message(|| LIST.local(&guard).lock()).contains("use `try_lock`"));
    // The failed attempts have not unlocked it.
    assert!(LIST.local(&guard).try_lock().is_none());
    drop(first);
    assert!(LIST.local(&guard).try_lock().is_some());
}

#[test]
fn guard_kept_in_a_thread_local_is_released_as_the_thread_ends() {
    thread_local!(static KEPT: RefCell<Option<PreemptGuard>> = const { RefCell::new(None) });
    on_both_backends(|| {
        thread::spawn(|| KEPT.set(Some(PreemptGuard::new()))).join().unwrap();
        percpu_runtime::on_each_cpu(|_| {}).unwrap();
    });
}

#[test]
fn old_value_may_use_its_own_variable_as_it_drops() {
    struct ReEnters;
    impl Drop for ReEnters {
        fn drop(&mut self) {
            DROPS.this_cpu_add(SLOT.with_borrow(|slot| u64::from(slot.is_none())));
        }
    }
    define_per_cpu! {
        static SLOT: RefCell<Option<ReEnters>> = RefCell::new(None);
        static DROPS: Local<u64> = Local::new(0);
    }
    let _one_cpu = PreemptGuard::new();
    SLOT.set(Some(ReEnters));
    SLOT.set(None);
    assert_eq!(DROPS.sum(), 1);
    assert!(panic_message(|| SLOT.with_borrow(|_| SLOT.take())).contains("borrowed"));
}

/// If each step over the areas searched a list, this would outlast the child's time limit.
#[test]
#[cfg(all(percpu_backend = "fallback", not(miri)))]
fn thousands_may_sleep_in_guards_on_the_fallback() {
    const SLEEPERS: usize = 4000;
    on_both_backends(|| {
        percpu_tests::sleep_in_guards(SLEEPERS, &|guard| COUNT.local(guard).inc());
        assert_eq!(COUNT.iter().filter(|count| count.read() == 1).count(), SLEEPERS);
    });
}
