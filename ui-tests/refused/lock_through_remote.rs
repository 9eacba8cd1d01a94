use percpu_runtime::{LocalLock, cpus, per_cpu};

#[per_cpu]
static L: LocalLock<u32> = LocalLock::new(0);

fn main() {
    for cpu in cpus() {
        *L.remote(cpu).lock() = 0; //~ E0599
    }
}
