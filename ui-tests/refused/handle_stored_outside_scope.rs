use percpu_runtime::{Local, PreemptGuard, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn main() {
    let mut kept = None;
    PreemptGuard::scope(|guard| kept = Some(N.local(guard))); //~ E0521
}
