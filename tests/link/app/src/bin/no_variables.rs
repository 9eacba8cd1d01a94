//! Declares nothing.

use percpu_runtime::{PreemptGuard, backend, cpus, variables};

fn main() {
    let cpu = PreemptGuard::new().cpu();
    assert!(cpus().any(|listed| listed == cpu) && variables().count() == 0);
    println!("{}", backend());
}
