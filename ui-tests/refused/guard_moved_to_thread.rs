use std::thread;

use percpu_runtime::PreemptGuard;

fn main() {
    let guard = PreemptGuard::new();
    thread::spawn(move || drop(guard)); //~ E0277
}
