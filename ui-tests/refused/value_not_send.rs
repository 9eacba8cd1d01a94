use std::cell::RefCell;
use std::rc::Rc;

use percpu_runtime::{IrqGuard, per_cpu};

#[per_cpu]
static R: RefCell<Option<Rc<u8>>> = RefCell::new(None);

fn main() {
    let _ = R.borrow(&IrqGuard::new()); //~ cannot pass between the threads
}
