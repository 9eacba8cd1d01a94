use percpu_runtime::{Local, per_cpu};

#[per_cpu]
static N: Local<u64> = 0; //~ E0308

fn main() {
    N.this_cpu_inc();
}
