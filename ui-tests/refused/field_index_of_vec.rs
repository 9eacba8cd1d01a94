use percpu_runtime::{Local, field, per_cpu};

#[per_cpu]
static V: Vec<Local<u64>> = Vec::new();

fn main() {
    let _ = field!(V[0]); //~ `field!` cannot index
}
