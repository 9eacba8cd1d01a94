use percpu_runtime::per_cpu;

#[per_cpu(lazy = true)] //~ takes no value
static N: u32 = 0;

fn main() {
    N.with(|_| {});
}
