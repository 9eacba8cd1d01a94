use percpu_runtime::{Local, LocalRef, cpus, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn main() {
    let remote = N.remote(cpus().next().unwrap());
    LocalRef::new(remote).inc(); //~ E0624
}
