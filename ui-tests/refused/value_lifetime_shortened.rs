use std::cell::Cell;

use percpu_runtime::per_cpu;

#[per_cpu]
static NAME: Cell<&str> = Cell::new("");

fn main() {
    let name = String::from("short");
    NAME.set(&name); //~ E0597
}
