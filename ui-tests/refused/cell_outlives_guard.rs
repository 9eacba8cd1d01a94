use std::cell::Cell;

use percpu_runtime::{IrqGuard, per_cpu};

#[per_cpu]
static C: Cell<u32> = Cell::new(0);

fn main() {
    let guard = IrqGuard::new();
    let c = C.borrow(&guard);
    drop(guard); //~ E0505
    c.set(1);
}
