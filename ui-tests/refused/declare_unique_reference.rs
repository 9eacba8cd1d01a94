use percpu_runtime::per_cpu;

#[per_cpu]
static U: &mut u32 = &mut 0; //~ E0764

fn main() {}
