//! Exact counts in awkward Linux processes. Each test runs in a child.

#![cfg(target_os = "linux")]

mod annex;
mod backend_choice;
#[cfg(target_arch = "x86_64")]
mod coroutines;
mod crowd;
mod first_use;
mod fork;
mod heap;
mod machine;
mod sandbox;
mod signals;
#[cfg(all(target_arch = "x86_64", target_env = "gnu"))]
mod stepping;
mod threads;

use percpu_runtime::{Local, PerCpu, PreemptGuard, Storage, per_cpu};

#[per_cpu]
static COUNT: Local<u64> = Local::new(0);

/// Makes glibc leave rseq to the library.
const NO_LIBC_RSEQ: (&str, &str) = ("GLIBC_TUNABLES", "glibc.pthread.rseq=0");

/// Adds 2 to [`COUNT`].
fn count_two(_step: u64) -> u64 {
    count_two_in(&COUNT)
}

/// Adds 2: once without a guard, and once in a way that needs the guard to be one.
fn count_two_in(count: &PerCpu<Local<u64>, impl Storage>) -> u64 {
    count.this_cpu_inc();
    let guard = PreemptGuard::new();
    let count = count.local(&guard);
    count.set(std::hint::black_box(count.read()) + 1);
    2
}

/// Counts on many threads, and checks the total.
fn assert_counts_exactly() {
    let before = COUNT.sum();
    let counted = percpu_tests::stress(8, count_two, percpu_tests::idle);
    assert_eq!(COUNT.sum() - before, counted);
}
