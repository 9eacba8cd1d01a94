use percpu_runtime::{Local, field, per_cpu};

struct Stats {
    hits: Local<u64>,
}

static SHARED: Stats = Stats { hits: Local::new(0) };

#[per_cpu]
static S: &Stats = &SHARED;

fn main() {
    field!(S.hits).this_cpu_inc(); //~ cannot pass through a type that implements `Deref`
}
