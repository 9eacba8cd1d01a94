use percpu_runtime::{Local, PerCpuBox, field};

fn main() {
    let boxed = PerCpuBox::<(Local<u64>,)>::default();
    let part = field!(boxed.0);
    drop(boxed); //~ E0505
    part.this_cpu_inc();
}
