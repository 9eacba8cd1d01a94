use percpu_runtime::Counter;

static C: Counter = Counter::new(8); //~ E0015

fn main() {}
