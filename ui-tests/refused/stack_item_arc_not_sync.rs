use std::cell::Cell;
use std::sync::Arc;

use percpu_runtime::{LocalStack, PerCpu};

fn push(stack: &PerCpu<LocalStack<Arc<Cell<u8>>, 4>>, item: Arc<Cell<u8>>) {
    _ = stack.this_cpu_push(item); //~ Cell<u8>
}

fn main() {}
