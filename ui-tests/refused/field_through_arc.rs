use std::sync::Arc;

use percpu_runtime::{Local, PerCpuBox, field};

struct Stats {
    hits: Local<u64>,
}


fn main() {
    let shared = Arc::new(Stats { hits: Local::new(0) });
    let boxed = PerCpuBox::new(move |_| Arc::clone(&shared));
    field!(boxed.hits).this_cpu_inc(); //~ cannot pass through a type that implements `Deref`
}
