use std::cell::Cell;

use percpu_runtime::{field, per_cpu};

#[repr(C, packed)]
struct Packed(u8, Cell<u64>);

#[per_cpu]
static P: Packed = Packed(0, Cell::new(0));

fn main() {
    field!(P.1).set(1); //~ E0793
}
