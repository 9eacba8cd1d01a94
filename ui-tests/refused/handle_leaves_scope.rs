use percpu_runtime::{Local, PreemptGuard, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn main() {
    let n = PreemptGuard::scope(|guard| N.local(guard)); //~ lifetime
    n.inc();
}
