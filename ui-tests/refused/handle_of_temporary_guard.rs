use percpu_runtime::{Local, PreemptGuard, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn main() {
    let n = N.local(&PreemptGuard::new()); //~ E0716
    n.inc();
}
