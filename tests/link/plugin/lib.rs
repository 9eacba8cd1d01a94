//! The library inside a shared object or an archive, for the programs in `../c`.

use percpu_runtime::{Backend, Local, PreemptGuard, backend, per_cpu};

#[per_cpu]
static COUNT: Local<u64> = Local::new(0);

/// Adds 2, once for each of `rounds`.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_count(rounds: u64) {
    for _ in 0..rounds {
        let guard = PreemptGuard::new();
        COUNT.local(&guard).set(COUNT.local(&guard).read() + 1);
        drop(guard);
        COUNT.this_cpu_inc();
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn plugin_sum() -> u64 {
    COUNT.sum()
}

#[unsafe(no_mangle)]
pub extern "C" fn plugin_uses_rseq() -> bool {
    backend() == Backend::Rseq
}
