use std::mem::ManuallyDrop;

use percpu_runtime::{Local, field, per_cpu};

union Either {
    count: ManuallyDrop<Local<u64>>,
    byte: u8,
}

#[per_cpu]
static E: Either = Either { byte: 0 };

fn main() {
    let _ = field!(E.count); //~ E0133
}
