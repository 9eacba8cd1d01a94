//! Stands in for this folder on the fallback, with only what the standard library has everywhere.

use core::ffi::CStr;
use core::fmt;
use core::time::Duration;

use crate::word::atomic::{AtomicUsize, Ordering};

/// Nobody says which CPU a thread is on, so threads are dealt out to this many.
const CPUS: usize =
    if cfg!(all(target_family = "wasm", not(target_feature = "atomics"))) { 1 } else { 8 };

pub(super) fn cpu_limit() -> usize {
    CPUS
}

pub(super) fn online_cpus() -> impl Iterator<Item = usize> {
    0..CPUS
}

pub(super) fn current_cpu() -> u32 {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    std::thread_local!(static CPU: usize = THREADS.fetch_add(1, Ordering::Relaxed) % cpu_limit());
    CPU.with(|&cpu| cpu as u32)
}

pub(super) fn is_asking_for_cpu_slow() -> bool {
    false
}

/// It leaves the global allocator alone, as that may itself use per-CPU data.
pub(crate) mod memory {
    use core::alloc::{GlobalAlloc, Layout};
    use core::ptr::NonNull;
    use std::alloc::System;

    /// Zeroed memory.
    pub(crate) fn allocate(layout: Layout) -> Option<NonNull<u8>> {
        assert!(layout.size() > 0);
        // SAFETY: the size is not zero.
        NonNull::new(unsafe { System.alloc_zeroed(layout) })
    }

    /// # Safety
    ///
    /// `memory` came from [`allocate`] with `layout`, and is not used again.
    pub(crate) unsafe fn free(memory: *mut u8, layout: Layout) {
        // SAFETY: the allocator gave it, with that layout.
        unsafe { System.dealloc(memory, layout) };
    }

    /// An allocator cannot take back a part of what it gave.
    pub(crate) fn discardable_page() -> Option<usize> {
        None
    }

    /// # Safety
    ///
    /// It does nothing, so it has no terms here.
    pub(crate) unsafe fn discard(_: *mut u8, _: usize) -> bool {
        false
    }
}

/// There is one backend, so no variable has a say.
pub(super) fn with_variable<R>(_name: &CStr, f: impl FnOnce(&[u8]) -> R) -> R {
    f(&[])
}

pub(super) fn report(message: fmt::Arguments<'_>) {
    std::eprintln!("percpu-runtime: {message}");
}

/// It tells a forked child from its parent, and only Unix forks.
pub(crate) fn process_id() -> u32 {
    if cfg!(unix) { std::process::id() } else { 1 }
}

pub(crate) fn pause(_attempts: usize) {
    std::thread::yield_now();
}

/// Waits, and gives the time that it meant to. Not every target has a clock to ask.
pub(super) fn nap(length: Duration) -> Duration {
    if cfg!(all(target_family = "wasm", target_os = "unknown")) {
        // A browser's main thread may not sleep. Each round takes a nanosecond or so.
        (0..length.as_nanos() as u64).for_each(|round| _ = core::hint::black_box(round));
    } else {
        std::thread::sleep(length);
    }
    length
}

pub(super) fn run_for(length: Duration) {
    nap(length);
}
