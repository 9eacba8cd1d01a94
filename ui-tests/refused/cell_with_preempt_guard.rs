use std::cell::Cell;

use percpu_runtime::{PreemptGuard, per_cpu};

#[per_cpu]
static C: Cell<u32> = Cell::new(0);

fn main() {
    C.borrow(&PreemptGuard::new()).set(1); //~ E0308
}
