use std::rc::Rc;

use percpu_runtime::LocalStack;

fn take(_: &LocalStack<Box<Rc<u8>>, 4>) {} //~ E0277

fn main() {}
