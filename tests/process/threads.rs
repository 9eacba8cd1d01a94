//! Threads that sleep, move, come and go.

use std::sync::Barrier;
use std::{mem, thread};

use percpu_runtime::{PreemptGuard, cpus, on_each_cpu, online_cpus};
use percpu_tests::linux::{self, allowed_cpus, pin};
use percpu_tests::{
    PORTABLE, at_once, idle, in_child, on_both_backends, on_both_backends_at_once, stay_on_one_cpu,
    stress,
};

use crate::{COUNT, NO_LIBC_RSEQ, assert_counts_exactly, count_two};

fn small_thread() -> thread::Builder {
    thread::Builder::new().stack_size(64 << 10)
}

#[test]
fn cpu_id_is_the_systems_number() {
    on_both_backends(|| {
        for cpu in allowed_cpus() {
            pin(cpu);
            if cfg!(not(any(target_arch = "x86_64", target_arch = "x86"))) {
                // Asking for the CPU may be a system call, whose answer then serves 128 uses.
                (0..128).for_each(|_| drop(PreemptGuard::new()));
            }
            COUNT.this_cpu_inc();
            let guard = PreemptGuard::new();
            assert_eq!((guard.cpu().index(), COUNT.local(&guard).read()), (cpu, 1));
        }
    });
}

#[test]
fn nested_guard_keeps_its_area_after_migration() {
    on_both_backends(|| {
        let (allowed, outer) = (allowed_cpus(), PreemptGuard::new());
        for &cpu in &allowed {
            pin(cpu);
            COUNT.this_cpu_inc();
            assert_eq!(PreemptGuard::new().cpu(), outer.cpu());
        }
        assert_eq!(COUNT.local(&outer).read(), allowed.len() as u64);
    });
}

#[test]
fn counts_are_exact_while_threads_move_inside_guards() {
    on_both_backends(|| {
        let allowed = allowed_cpus();
        let step = |step: u64| {
            let guard = PreemptGuard::new();
            let before = COUNT.local(&guard).read();
            if step.is_multiple_of(256) {
                pin(allowed[(step / 256) as usize % allowed.len()]);
            }
            COUNT.local(&guard).set(before + 1);
            drop(guard);
            1 + count_two(step)
        };
        assert_eq!(stress(6, step, idle), COUNT.sum());
    });
}

#[test]
fn thousands_asleep_inside_guards() {
    const SLEEPERS: usize = 3000;
    on_both_backends_at_once(|| {
        stay_on_one_cpu();
        for round in 1..=2 {
            let (barrier, before) = (Barrier::new(SLEEPERS + 1), COUNT.sum());
            let sleeper = || {
                let guard = PreemptGuard::new();
                let count = COUNT.local(&guard).read();
                barrier.wait();
                barrier.wait();
                COUNT.local(&guard).set(count + 1);
            };
            thread::scope(|scope| {
                (0..SLEEPERS)
                    .for_each(|_| drop(small_thread().spawn_scoped(scope, sleeper).unwrap()));
                barrier.wait();
                (0..1000).for_each(|step| _ = count_two(step));
                barrier.wait();
            });
            assert_eq!(COUNT.sum() - before, SLEEPERS as u64 + 2000);
            assert_eq!(cpus().count(), online_cpus().count() + SLEEPERS, "round {round}");
        }
    });
}

#[test]
fn tens_of_thousands_of_short_threads_leave_nothing() {
    let body = || {
        let run = |threads| {
            for _ in 0..threads {
                small_thread().spawn(|| count_two(0)).unwrap().join().unwrap();
            }
            (cpus().count(), linux::memory("VmRSS"))
        };
        let (before, after) = (run(1000), run(20_000));
        assert_eq!((COUNT.sum(), after.0), (42_000, before.0));
        // The kernel's figure is approximate. Sixteen bytes for each thread would exceed this.
        assert!(after.1 <= before.1 + (300 << 10), "{before:?} grew to {after:?}");
    };
    at_once(&[&[], &[PORTABLE], &[NO_LIBC_RSEQ]], body);
}

#[test]
fn detached_threads_end_safely_with_their_own_registration() {
    let body = || {
        let (done, all_done) = std::sync::mpsc::channel();
        for _ in 0..2000 {
            let done = done.clone();
            drop(small_thread().spawn(move || done.send(count_two(0))).unwrap());
        }
        drop(done);
        assert_eq!(all_done.iter().sum::<u64>(), COUNT.sum());
    };
    in_child(&[NO_LIBC_RSEQ], body).passed();
}

#[test]
fn guard_forgotten_by_a_dead_thread_costs_one_area() {
    on_both_backends(|| {
        let forget = || {
            let guard = PreemptGuard::new();
            COUNT.local(&guard).inc();
            let cpu = guard.cpu();
            mem::forget(guard);
            cpu
        };
        let lost = thread::spawn(forget).join().unwrap();
        // This thread most likely gets the dead one's stack, and so its address.
        let heir = thread::spawn(|| {
            let busy: Vec<_> = on_each_cpu(|_| {}).unwrap_err().cpus().collect();
            (busy, PreemptGuard::new().cpu())
        });
        let (busy, taken) = heir.join().unwrap();
        assert!(busy == [lost] && taken != lost);
        assert_counts_exactly();
        assert_eq!(COUNT.remote(lost).read(), 1);
    });
}

/// If each step over the areas searched a list, this would outlast the child's time limit.
#[test]
#[cfg(feature = "exhaustive")]
fn tens_of_thousands_of_areas_are_made_and_summed() {
    const LOST: u64 = 36_000;
    let body = || {
        for _ in 0..LOST {
            let lose_an_area = || COUNT.local(Box::leak(Box::new(PreemptGuard::new()))).inc();
            small_thread().spawn(lose_an_area).unwrap().join().unwrap();
        }
        assert!(cpus().count() as u64 >= LOST);
        (0..5000).for_each(|_| assert_eq!(COUNT.sum(), LOST));
    };
    in_child(&[], body).passed();
}
