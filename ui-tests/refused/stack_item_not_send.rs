use std::rc::Rc;

use percpu_runtime::{LocalStack, PerCpu};

fn push(stack: &PerCpu<LocalStack<Box<Rc<u8>>, 4>>) {
    _ = stack.this_cpu_push(Box::new(Rc::new(1))); //~ Send
}

fn main() {}
