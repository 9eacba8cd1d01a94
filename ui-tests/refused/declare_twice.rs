use percpu_runtime::{per_cpu, per_cpu as again};

#[per_cpu] #[again] static N: u32 = 0; //~ `#[per_cpu]` is given twice; remove one

fn main() {}
