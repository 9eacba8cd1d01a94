use std::cell::Cell;

use percpu_runtime::{PreemptGuard, per_cpu};

#[per_cpu]
static C: Cell<u32> = Cell::new(0);

fn main() {
    let _ = C.local(&PreemptGuard::new()); //~ cannot be shared with handlers or other CPUs
}
