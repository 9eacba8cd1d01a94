use percpu_runtime::per_cpu;

#[per_cpu(offset)] //~ write `offset = 0`
static STACK_TOP: usize = 0;

fn main() {}
