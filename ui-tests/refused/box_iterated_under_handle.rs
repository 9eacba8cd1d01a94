use percpu_runtime::{Local, PerCpuBox, PreemptGuard};

fn main() {
    let mut boxed = PerCpuBox::<Local<u64>>::default();
    let guard = PreemptGuard::new();
    let n = boxed.local(&guard);
    boxed.iter_mut().for_each(|n| *n = Local::new(0)); //~ E0502
    n.inc();
}
