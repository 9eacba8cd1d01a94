use percpu_runtime::per_cpu;

#[per_cpu(crate = "percpu_runtime")] //~ without quotes
static N: u32 = 0;

fn main() {
    N.with(|_| {});
}
