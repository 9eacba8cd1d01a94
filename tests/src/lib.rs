//! What the tests share. The backend is chosen once for a process, and a forgotten guard lasts as
//! long as one, so most tests run their body in a child.

mod child;
#[cfg(target_os = "linux")]
pub mod linux;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc;
use std::time::Duration;
use std::{panic, thread};

pub use child::{Finished, PORTABLE, in_child, on_both_backends};
use percpu_runtime::{CpuId, PreemptGuard};
use proptest::test_runner::{Config, RngSeed, TestRunner};

/// How long a stress test runs.
pub const STRESS: Duration = Duration::from_millis(400);

/// Whether the library has no linker section, and does not know which CPU a thread is on.
pub const IS_FALLBACK: bool = cfg!(any(miri, percpu_backend = "fallback"));

/// A property-test runner that tries the same cases each time.
pub fn seeded() -> TestRunner {
    let config =
        Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    TestRunner::new(if cfg!(miri) { Config { cases: 3, ..config } } else { config })
}

/// Calls `step` over and over on each of `threads` threads for [`STRESS`], and adds up what it
/// returns. `meanwhile` repeats on the calling thread.
pub fn stress(
    threads: usize,
    step: impl Fn(u64) -> u64 + Sync,
    mut meanwhile: impl FnMut(),
) -> u64 {
    let stop = AtomicBool::new(false);
    let worker = || (0..).take_while(|&i| i == 0 || !stop.load(Relaxed)).map(&step).sum::<u64>();
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(worker)).collect();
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
    thread::scope(|scope| {
        let (tell_cpu, cpu) = mpsc::channel();
        let (_wake_on_drop, sleep) = mpsc::channel::<()>();
        scope.spawn(move || {
            let guard = PreemptGuard::new();
            tell_cpu.send(guard.cpu()).unwrap();
            sleep.recv().unwrap_err();
        });
        f(cpu.recv().unwrap())
    })
}

/// Runs `f` inside a guard on an area that did not exist before the call.
pub fn on_new_area<R>(f: impl FnOnce(&PreemptGuard) -> R + Send) -> R
where
    R: Send,
{
    fn search<R: Send>(old: &[CpuId], f: impl FnOnce(&PreemptGuard) -> R + Send) -> R {
        let attempt = || {
            let guard = PreemptGuard::new();
            if old.contains(&guard.cpu()) { search(old, f) } else { f(&guard) }
        };
        thread::scope(|scope| scope.spawn(attempt).join().unwrap())
    }
    search(&percpu_runtime::cpus().collect::<Vec<_>>(), f)
}

/// Keeps this thread, and those that it starts, on one CPU. Tells whether the system can.
pub fn stay_on_one_cpu() -> bool {
    #[cfg(all(target_os = "linux", not(miri)))]
    linux::pin(linux::allowed_cpus()[0]);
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
