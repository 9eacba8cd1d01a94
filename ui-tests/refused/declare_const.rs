use percpu_runtime::per_cpu;

#[per_cpu]
const N: u32 = 0; //~ write `static`

fn main() {
    N.this_cpu_inc();
}
