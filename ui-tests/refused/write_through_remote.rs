use percpu_runtime::{Local, cpus, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn main() {
    for cpu in cpus() {
        N.remote(cpu).set(0); //~ E0599
    }
}
