use percpu_runtime::{Local, PerCpuBox, PreemptGuard};

fn main() {
    let boxed = PerCpuBox::<Local<u64>>::default();
    let guard = PreemptGuard::new();
    let n = boxed.local(&guard);
    drop(boxed); //~ E0505
    n.inc();
}
