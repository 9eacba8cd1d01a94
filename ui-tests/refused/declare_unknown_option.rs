use percpu_runtime::{Local, per_cpu};

#[per_cpu(aligned)] //~ unknown option
static N: Local<u64> = Local::new(0);

fn main() {
    N.this_cpu_inc();
}
