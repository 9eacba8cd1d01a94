use percpu_runtime::Local;

fn take(_: &Local<u128>) {} //~ `Local` cannot hold a `u128`

fn main() {}
