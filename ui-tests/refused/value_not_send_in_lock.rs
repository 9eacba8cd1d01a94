use std::rc::Rc;

use percpu_runtime::{LocalLock, PreemptGuard, per_cpu};

#[per_cpu]
static R: LocalLock<Option<Rc<u8>>> = LocalLock::new(None);

fn main() {
    let _ = R.local(&PreemptGuard::new()).lock(); //~ cannot be shared with handlers or other CPUs
}
