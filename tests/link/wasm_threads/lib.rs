//! `on_each_cpu` meets a busy area on a target that has threads but no clock. `run.mjs` calls these.

use std::mem;
use std::time::Duration;

use percpu_runtime::{PreemptGuard, on_each_cpu, on_each_cpu_within};

/// Takes a guard for good, and gives its CPU.
#[unsafe(no_mangle)]
pub extern "C" fn hold() -> usize {
    let guard = PreemptGuard::new();
    let cpu = guard.cpu().index();
    mem::forget(guard);
    cpu
}

/// Traps unless each kind of visit reports that CPU, and no other.
#[unsafe(no_mangle)]
pub extern "C" fn assert_busy(held: usize) {
    for outcome in [on_each_cpu_within(Duration::from_millis(10), |_| {}), on_each_cpu(|_| {})] {
        assert!(outcome.unwrap_err().cpus().map(|cpu| cpu.index()).eq([held]));
    }
}
