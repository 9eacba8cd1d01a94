use percpu_runtime::PreemptGuard;

fn spawn(_: impl Future + Send) {}

async fn task() {
    let _guard = PreemptGuard::new();
    std::future::ready(()).await;
}

fn main() {
    spawn(task()); //~ `Send`
}
