use percpu_runtime::{LocalStack, cpus, per_cpu};

#[per_cpu]
static IDS: LocalStack<usize, 4> = LocalStack::new();

fn main() {
    IDS.remote(cpus().next().unwrap()).pop(); //~ E0599
}
