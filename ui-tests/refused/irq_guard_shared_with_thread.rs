use std::cell::Cell;
use std::thread;

use percpu_runtime::{IrqGuard, per_cpu};

#[per_cpu]
static C: Cell<u32> = Cell::new(0);

fn main() {
    let guard = IrqGuard::new();
    thread::scope(|scope| {
        scope.spawn(|| C.borrow(&guard).set(1)); //~ E0277
    });
}
