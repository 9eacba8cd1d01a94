use std::cell::Cell;

use percpu_runtime::PerCpuBox;

fn main() {
    let next = Cell::new(0);
    let _ = PerCpuBox::new(move |_| next.replace(next.get() + 1)); //~ E0277
}
