use percpu_runtime::{Local, field, per_cpu};

#[per_cpu]
static N: Local<u64> = Local::new(0);

fn main() {
    let _ = field!(N.iter().count); //~ then fields and indices
}
