use percpu_runtime::Local;

fn take(_: &Local<f32>) {} //~ `Local` cannot hold a `f32`

fn main() {}
