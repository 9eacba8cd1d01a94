use percpu_runtime::{LocalLock, PreemptGuard, per_cpu};

#[per_cpu]
static L: LocalLock<u32> = LocalLock::new(0);

fn main() {
    let guard = PreemptGuard::new();
    let mut value = L.local(&guard).lock();
    drop(guard); //~ E0505
    *value += 1;
}
