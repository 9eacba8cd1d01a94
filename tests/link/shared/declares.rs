//! Declares a variable that the runtime in the `dylib` cannot see. This must not link.

use shared::percpu_runtime::{Local, define_per_cpu};

define_per_cpu!(static OUTSIDE: Local<u64> = Local::new(0));

fn main() {
    OUTSIDE.this_cpu_inc();
}
