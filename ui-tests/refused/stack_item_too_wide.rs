use percpu_runtime::LocalStack;

fn take(_: &LocalStack<String, 4>) {} //~ a `LocalStack` cannot hold a `String`

fn main() {}
