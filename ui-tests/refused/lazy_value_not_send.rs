use std::rc::Rc;

use percpu_runtime::per_cpu;

#[per_cpu(lazy)]
static R: Rc<u8> = Rc::new(1);

fn main() {
    let _ = R.with(Rc::clone); //~ cannot pass between the threads
}
