use percpu_runtime::{Local, PreemptGuard, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn main() {
    let guard = PreemptGuard::new();
    let n: &Local<u64> = &N.local(&guard);
    n.inc(); //~ E0599
}
