//! What the tests share. The backend is chosen once for a process, and a forgotten guard lasts as
//! long as one, so most tests run their body in a child.

mod child;
#[cfg(target_os = "linux")]
pub mod linux;
// An emulated processor would spend a whole slice on its signal.
#[cfg(all(target_os = "linux", target_arch = "x86_64", not(miri)))]
mod slices;
mod tracked;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Barrier, mpsc};
use std::time::Duration;
use std::{panic, thread};

pub use child::{
    Finished, PORTABLE, at_once, in_child, on_both_backends, on_both_backends_at_once,
};
use percpu_runtime::{CpuId, PreemptGuard};
use proptest::test_runner::{Config, RngSeed, TestRunner};
pub use tracked::Tracked;

/// Whether tests take their longest forms, as `cargo xtask exhaustive` asks.
pub const IS_EXHAUSTIVE: bool = cfg!(feature = "exhaustive");

/// How long a stress test runs. It needs longer where its threads have no short time slices.
pub const STRESS: Duration = Duration::from_millis(match IS_EXHAUSTIVE {
    true => 600,
    false if cfg!(all(target_os = "linux", target_arch = "x86_64")) => 120,
    false => 400,
});

/// Whether the library has no linker section, and does not know which CPU a thread is on.
pub const IS_FALLBACK: bool = cfg!(any(miri, percpu_backend = "fallback"));

/// A property-test runner that tries the same cases each time.
pub fn seeded() -> TestRunner {
    let config =
        Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    let cases = match (cfg!(miri), IS_EXHAUSTIVE) {
        (true, _) => 3,
        (false, true) => config.cases,
        (false, false) => config.cases.min(64),
    };
    TestRunner::new(Config { cases, ..config })
}

/// Calls `step` over and over on each of `threads` threads for [`STRESS`], and adds up what it
/// returns. `meanwhile` repeats on the calling thread.
pub fn stress(
    threads: usize,
    step: impl Fn(u64) -> u64 + Sync,
    mut meanwhile: impl FnMut(),
) -> u64 {
    let repeat = |stop: &AtomicBool| {
        (0..).take_while(|&i| i == 0 || !stop.load(Relaxed)).map(&step).sum::<u64>()
    };
    run_until_stopped(threads, &repeat, &mut meanwhile)
}

fn run_until_stopped(
    threads: usize,
    worker: &(dyn Fn(&AtomicBool) -> u64 + Sync),
    meanwhile: &mut dyn FnMut(),
) -> u64 {
    #[cfg(all(target_os = "linux", target_arch = "x86_64", not(miri)))]
    let worker = |stop| slices::in_short_slices(|| worker(stop));
    let stop = AtomicBool::new(false);
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(|| worker(&stop))).collect();
        scope.spawn(|| {
            thread::sleep(STRESS);
            stop.store(true, Relaxed);
        });
        loop {
            meanwhile();
            if stop.load(Relaxed) {
                break workers.into_iter().map(|worker| worker.join().unwrap()).sum();
            }
        }
    })
}

/// For a [`stress`] with nothing to do meanwhile.
pub fn idle() {
    thread::sleep(Duration::from_millis(10));
}

/// Runs `f` while another thread sleeps inside a guard, and tells it that guard's CPU.
pub fn while_held<R>(f: impl FnOnce(CpuId) -> R) -> R {
    fn hold(f: Box<dyn FnOnce(CpuId) + '_>) {
        thread::scope(|scope| {
            let (tell_cpu, cpu) = mpsc::channel();
            let (_wake_on_drop, sleep) = mpsc::channel::<()>();
            scope.spawn(move || {
                let guard = PreemptGuard::new();
                tell_cpu.send(guard.cpu()).unwrap();
                sleep.recv().unwrap_err();
            });
            f(cpu.recv().unwrap());
        });
    }
    let mut result = None;
    hold(Box::new(|cpu| result = Some(f(cpu))));
    result.unwrap()
}

/// Runs `f` inside a guard on an area that did not exist before the call.
pub fn on_new_area<R: Send>(f: impl FnOnce(&PreemptGuard) -> R + Send) -> R {
    fn search(old: &[CpuId], f: Box<dyn FnOnce(&PreemptGuard) + Send + '_>) {
        let attempt = || {
            let guard = PreemptGuard::new();
            if old.contains(&guard.cpu()) { search(old, f) } else { f(&guard) }
        };
        thread::scope(|scope| scope.spawn(attempt).join().unwrap());
    }
    let mut result = None;
    search(&Vec::from_iter(percpu_runtime::cpus()), Box::new(|guard| result = Some(f(guard))));
    result.unwrap()
}

/// Calls `f` on each of `threads` small threads, with the thread's number, and waits for them all.
pub fn on_threads(threads: usize, f: &(dyn Fn(usize) + Sync)) {
    thread::scope(|scope| {
        for number in 0..threads {
            thread::Builder::new()
                .stack_size(128 << 10)
                .spawn_scoped(scope, move || f(number))
                .unwrap();
        }
    });
}

/// Has `threads` threads sleep inside guards all at once, which makes about as many areas. Each
/// calls `f` once they all have their guards.
pub fn sleep_in_guards(threads: usize, f: &(dyn Fn(&PreemptGuard) + Sync)) {
    let all_hold = Barrier::new(threads);
    on_threads(threads, &|_| {
        let guard = PreemptGuard::new();
        all_hold.wait();
        f(&guard);
    });
}

/// Keeps this thread, and those that it starts, on one CPU. Tells whether the system can.
pub fn stay_on_one_cpu() -> bool {
    #[cfg(all(target_os = "linux", not(miri)))]
    linux::pin(linux::current_cpu());
    cfg!(target_os = "linux") && !IS_FALLBACK
}

/// The message of the panic that `f` must end in.
pub fn panic_message<R>(f: impl FnOnce() -> R) -> String {
    let Err(payload) = panic::catch_unwind(panic::AssertUnwindSafe(f)) else {
        panic!("there was no panic");
    };
    let text = payload.downcast_ref::<&str>().map(ToString::to_string);
    text.or_else(|| payload.downcast_ref::<String>().cloned()).unwrap_or_default()
}

/// The Rust in the manual runs as doctests.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../../README.md")]
    mod readme {}
    #[doc = include_str!("../../docs/kernel.md")]
    mod kernel {}
    #[doc = include_str!("../../docs/migration.md")]
    mod migration {}
}
