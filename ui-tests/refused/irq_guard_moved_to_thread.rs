use std::thread;

use percpu_runtime::IrqGuard;

fn main() {
    let guard = IrqGuard::new();
    thread::spawn(move || drop(guard)); //~ E0277
}
