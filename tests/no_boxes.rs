//! A program with no code that makes a box, which is why this has a binary of its own.

#![cfg(target_os = "linux")]

use percpu_runtime::{Counter, Local, cpus, define_counter, define_per_cpu};
use percpu_tests::linux::memory;

#[test]
fn statics_reserve_no_address_space_for_boxes() {
    define_per_cpu!(static COUNT: Local<u64> = Local::new(0));
    define_counter!(static BATCHED: Counter = Counter::new(8));

    let before = memory("VmSize");
    COUNT.this_cpu_inc();
    BATCHED.inc();
    assert_eq!((COUNT.sum(), BATCHED.sum()), (1, 1));
    assert!(memory("VmSize") - before <= (1 << 20) + cpus().count() * 4096);
}
