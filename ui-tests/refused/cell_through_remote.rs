use std::cell::Cell;

use percpu_runtime::{cpus, per_cpu};

#[per_cpu]
static C: Cell<u32> = Cell::new(0);

fn main() {
    for cpu in cpus() {
        C.remote(cpu).set(1); //~ cannot be shared with handlers or other CPUs
    }
}
