use std::thread;

use percpu_runtime::{Local, PreemptGuard, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn main() {
    let guard = PreemptGuard::new();
    let n = N.local(&guard);
    thread::scope(|scope| {
        scope.spawn(|| n.inc()); //~ E0277
    });
}
