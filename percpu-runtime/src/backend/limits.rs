//! The limits that both backends keep.

use core::time::Duration;

/// How long `on_each_cpu` waits for a CPU.
pub(super) const PATIENCE: Duration = Duration::from_secs(1);

/// A kernel's CPU indices are below this. A later release may raise it.
// `BusyCpus` has a bit for each, and this keeps it a small error by clippy's measure.
pub const MAX_CPUS: usize = 960;

/// Linux's own limit. In a process, a CPU with a greater number uses spares.
#[cfg(not(any(bare_metal, fallback)))]
pub(super) const MAX_HOST_CPUS: usize = 8192;
