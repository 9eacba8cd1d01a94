//! Uses a variable of the `dylib`. This works.

use shared::INSIDE;
use shared::percpu_runtime::{PreemptGuard, backend};

fn main() {
    INSIDE.this_cpu_inc();
    PreemptGuard::scope(|guard| INSIDE.local(guard).inc());
    assert_eq!(INSIDE.sum(), 2);
    println!("{}", backend());
}
