use percpu_runtime::per_cpu;

#[per_cpu]
fn count() {} //~ only a static can be per-CPU

fn main() {
    count();
}
