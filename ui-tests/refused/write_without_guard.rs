use percpu_runtime::{Local, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn main() {
    N.inc(); //~ E0599
}
