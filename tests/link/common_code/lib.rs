//! Uses the runtime on behalf of its caller, and declares no variable.

use percpu_runtime::{Local, PerCpu};

/// Two objects that export it share one copy, which calls the runtime of its own object.
#[inline(never)]
pub fn increment(count: &PerCpu<Local<u64>>) {
    count.this_cpu_inc();
}
