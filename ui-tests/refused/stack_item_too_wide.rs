use percpu_runtime::{LocalStack, PerCpu};

fn push(stack: &PerCpu<LocalStack<String, 4>>) {
    _ = stack.this_cpu_push(String::new()); //~ a `LocalStack` cannot hold a `String`
}

fn main() {}
