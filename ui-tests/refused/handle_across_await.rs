use percpu_runtime::{Local, LocalRef, PreemptGuard, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn spawn(_: impl Future + Send) {}

async fn task(n: LocalRef<'_, Local<u64>>) {
    std::future::ready(()).await;
    n.inc();
}

fn main() {
    spawn(task(N.local(&PreemptGuard::new()))); //~ `Send`
}
