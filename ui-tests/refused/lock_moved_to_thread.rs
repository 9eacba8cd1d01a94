use std::thread;

use percpu_runtime::{LocalLock, PreemptGuard, per_cpu};

#[per_cpu]
static L: LocalLock<u32> = LocalLock::new(0);

fn main() {
    let guard = PreemptGuard::new();
    let value = L.local(&guard).lock();
    thread::scope(|scope| {
        scope.spawn(move || drop(value)); //~ E0277
    });
}
