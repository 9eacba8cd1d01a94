//! Declares a variable that the runtime in the `dylib` cannot see. This links only on the fallback.

use shared::percpu_runtime::{Local, define_per_cpu};

define_per_cpu!(static OUTSIDE: Local<u64> = Local::new(0));

fn main() {
    OUTSIDE.this_cpu_inc();
    shared::INSIDE.this_cpu_add(2);
    assert_eq!((OUTSIDE.sum(), shared::INSIDE.sum()), (1, 2));
    println!("{}", shared::percpu_runtime::backend());
}
