//! Stands in for `os` on the fallback, with only what the standard library has everywhere.

use core::alloc::{GlobalAlloc, Layout};
use core::ffi::CStr;
use core::fmt;
use core::ptr::NonNull;
use core::time::Duration;
use std::alloc::System;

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

pub(super) fn current_cpu() -> usize {
    static THREADS: AtomicUsize = AtomicUsize::new(0);
    std::thread_local!(static CPU: usize = THREADS.fetch_add(1, Ordering::Relaxed) % cpu_limit());
    CPU.with(|&cpu| cpu)
}

pub(super) fn backlog() -> Duration {
    Duration::ZERO
}

/// Zeroed memory. It leaves the global allocator alone, as that may itself use per-CPU data.
pub(crate) fn allocate(layout: Layout) -> Option<NonNull<u8>> {
    assert!(layout.size() > 0);
    // SAFETY: the size is not zero.
    NonNull::new(unsafe { System.alloc_zeroed(layout) })
}

/// # Safety
///
/// `memory` came from [`allocate`] with `layout`, and is not used again.
pub(crate) unsafe fn free(memory: *mut u8, layout: Layout) {
    // SAFETY: the caller says so.
    unsafe { System.dealloc(memory, layout) };
}

/// The fallback is not for signal handlers.
pub(crate) fn without_handlers<R>(f: impl FnOnce() -> R) -> R {
    f()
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
