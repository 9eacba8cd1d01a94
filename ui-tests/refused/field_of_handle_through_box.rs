use percpu_runtime::{Local, PerCpuBox, PreemptGuard, field};

struct Stats {
    hits: Local<u64>,
}


fn main() {
    let boxed = PerCpuBox::new(|_| Box::new(Stats { hits: Local::new(0) }));
    let guard = PreemptGuard::new();
    let stats = boxed.local(&guard);
    field!(stats.hits).inc(); //~ cannot pass through a type that implements `Deref`
}
