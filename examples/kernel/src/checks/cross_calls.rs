//! `on_each_cpu`, through real inter-processor interrupts.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use percpu_runtime::{IrqGuard, Local, cpus, define_per_cpu, on_each_cpu};

use super::Verdict;
use crate::smp::{self, CPUS};

define_per_cpu! {
    static COUNTERS: Local<u64> = Local::new(0);
    static CALLS: Local<u64> = Local::new(0);
}

static ROUNDS_LEFT: AtomicU64 = AtomicU64::new(0);

/// The classic demonstration of local operations.
pub fn on_tick() {
    if ROUNDS_LEFT.load(Relaxed) == 0 || smp::this_cpu().index() != 0 {
        return;
    }
    on_each_cpu(|guard| {
        println!("Increment on cpu {}", guard.cpu());
        COUNTERS.local(guard).inc();
    })
    .unwrap();
    println!("Counters read from CPU {}", smp::this_cpu());
    for cpu in cpus() {
        println!("Read : CPU {cpu}, count {}", COUNTERS.remote(cpu).read());
    }
    ROUNDS_LEFT.fetch_sub(1, Relaxed);
}

pub fn demonstration() -> Verdict {
    ROUNDS_LEFT.store(2, Relaxed);
    smp::wait_until(|| ROUNDS_LEFT.load(Relaxed) == 0);
    ensure!(COUNTERS.iter().map(Local::read).eq([2; CPUS]));
    Ok(())
}

/// With interrupts masked, the callers can get on only by serving each other.
pub fn all_at_once() -> Verdict {
    smp::run_on_all(|| {
        let _no_interrupts = IrqGuard::new();
        for _ in 0..20 {
            on_each_cpu(|guard| CALLS.local(guard).inc()).unwrap();
        }
    });
    ensure!(CALLS.iter().all(|calls| calls.read() == 20 * CPUS as u64));
    Ok(())
}
