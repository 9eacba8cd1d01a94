use percpu_runtime::{field, per_cpu};

#[per_cpu]
static A: [(u8,); 2] = [(0,); 2];

fn main() {
    let _ = field!(A[std::mem::zeroed()].0); //~ E0133
}
