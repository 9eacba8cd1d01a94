use std::cell::Cell;

use percpu_runtime::per_cpu;

#[per_cpu]
static C: Cell<u32> = Cell::new(0);

fn main() {
    println!("{C:?}"); //~ E0277
}
