use std::cell::Cell;

use percpu_runtime::{cpus, field, per_cpu};

#[per_cpu]
static P: (u8, Cell<u8>) = (0, Cell::new(0));

fn main() {
    let _ = field!(P.1).remote(cpus().next().unwrap()); //~ cannot be shared with handlers or other CPUs
}
