#![forbid(unsafe_code, warnings)]

use percpu_runtime::{Local, PreemptGuard, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn spawn(_: impl Future + Send) {}

async fn task() {
    N.this_cpu_inc();
    PreemptGuard::scope(|guard| N.local(guard).inc());
    std::future::ready(()).await;
}

fn main() {
    spawn(task());
}
