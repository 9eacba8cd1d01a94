use std::rc::Rc;

use percpu_runtime::PerCpuBox;

fn main() {
    let _ = PerCpuBox::new(|_| Rc::new(1)); //~ cannot pass between the threads
}
