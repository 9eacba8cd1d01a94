use std::cell::Cell;
use std::rc::Rc;

use percpu_runtime::per_cpu;

#[per_cpu]
static R: Cell<Option<Rc<u8>>> = Cell::new(None);

fn main() {
    R.set(Some(Rc::new(1))); //~ cannot pass between the threads
}
