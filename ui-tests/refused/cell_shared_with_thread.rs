use std::cell::Cell;
use std::thread;

use percpu_runtime::{IrqGuard, per_cpu};

#[per_cpu]
static C: Cell<u32> = Cell::new(0);

fn main() {
    let guard = IrqGuard::new();
    let c = C.borrow(&guard);
    thread::scope(|scope| {
        scope.spawn(|| c.set(1)); //~ E0277
    });
}
