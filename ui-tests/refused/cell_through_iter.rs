use std::cell::Cell;

use percpu_runtime::per_cpu;

#[per_cpu]
static C: Cell<u32> = Cell::new(0);

fn main() {
    let _ = C.iter(); //~ cannot be shared with handlers or other CPUs
}
