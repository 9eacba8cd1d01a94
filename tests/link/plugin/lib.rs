//! The library inside a shared object or an archive, for the programs in `../c`.
//!
//! `../archives` builds this file twice more. Each exported name starts with that of its crate.

use percpu_runtime::{Backend, Local, PreemptGuard, backend, per_cpu};

#[per_cpu]
static COUNT: Local<u64> = Local::new(0);

/// Adds 2, once for each of `rounds`.
#[unsafe(export_name = concat!(module_path!(), "_count"))]
pub extern "C" fn count(rounds: u64) {
    for _ in 0..rounds {
        let guard = PreemptGuard::new();
        COUNT.local(&guard).set(COUNT.local(&guard).read() + 1);
        drop(guard);
        #[cfg(not(feature = "common-code"))]
        COUNT.this_cpu_inc();
        #[cfg(feature = "common-code")]
        common_code::increment(&COUNT);
        #[cfg(feature = "common-static")]
        dependency::BATCHED.add(2);
    }
}

#[unsafe(export_name = concat!(module_path!(), "_sum"))]
pub extern "C" fn sum() -> u64 {
    #[cfg(feature = "common-static")]
    assert_eq!(dependency::BATCHED.sum().cast_unsigned(), COUNT.sum());
    COUNT.sum()
}

#[unsafe(export_name = concat!(module_path!(), "_uses_rseq"))]
pub extern "C" fn uses_rseq() -> bool {
    backend() == Backend::Rseq
}
