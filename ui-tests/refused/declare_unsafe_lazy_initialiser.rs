use percpu_runtime::per_cpu;

#[per_cpu(lazy)]
static N: u32 = std::mem::zeroed(); //~ E0133

fn main() {}
