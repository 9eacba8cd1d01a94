use percpu_runtime::per_cpu;

#[per_cpu]
static mut N: u32 = 0; //~ cannot be `static mut`

fn main() {
    N.this_cpu_inc();
    N += 1;
}
