//! What anyone can write: `sched_getcpu`, and an atomic on a cache line of its own for each CPU.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crossbeam_utils::CachePadded;

/// Room for Linux's greatest number of CPUs.
static COUNTS: [CachePadded<AtomicU64>; 8192] =
    [const { CachePadded::new(AtomicU64::new(0)) }; 8192];

/// Adds one to this CPU's count.
#[inline(always)]
pub fn increment() {
    // SAFETY: the call has no terms.
    COUNTS[unsafe { libc::sched_getcpu() } as usize].fetch_add(1, Relaxed);
}

/// The total of the first `cpus` counts.
pub fn sum(cpus: usize) -> u64 {
    COUNTS[..cpus].iter().map(|count| count.load(Relaxed)).sum()
}
