use percpu_runtime::{Local, PreemptGuard, on_each_cpu, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn main() {
    let guard = PreemptGuard::new();
    let n = N.local(&guard);
    let _ = on_each_cpu(|_| n.inc()); //~ E0277
}
