use percpu_runtime::per_cpu;

#[per_cpu]
static N: u32; //~ needs an initial value

fn main() {
    N.this_cpu_inc();
}
