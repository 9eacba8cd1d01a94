use std::cell::Cell;

use percpu_runtime::PerCpuBox;

fn main() {
    let boxed = PerCpuBox::new(|_| Cell::new(None));
    let name = String::new();
    boxed.set(Some(&name)); //~ E0597
}
