use std::cell::RefCell;

use percpu_runtime::{cpus, per_cpu};

#[per_cpu(lazy)]
static V: RefCell<Vec<u8>> = RefCell::new(vec![1]);

fn main() {
    let _ = V.try_remote(cpus().next().unwrap()); //~ cannot be shared with handlers or other CPUs
}
