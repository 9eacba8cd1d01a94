//! Increments that are each a call, so that each pays for finding its thread-local storage.

use std::cell::Cell;

use percpu_runtime::{Local, PreemptGuard, per_cpu};

#[per_cpu]
static COUNT: Local<u64> = Local::new(0);

thread_local!(static OWN_COUNT: Cell<u64> = const { Cell::new(0) });

/// Increments with no guard.
#[inline(never)]
#[unsafe(no_mangle)]
pub extern "C" fn called_this_cpu_add() {
    COUNT.this_cpu_add(1);
}

/// Increments inside a guard.
#[inline(never)]
#[unsafe(no_mangle)]
pub extern "C" fn called_guard_inc() {
    COUNT.local(&PreemptGuard::new()).inc();
}

/// Increments a `thread_local!`.
#[inline(never)]
#[unsafe(no_mangle)]
pub extern "C" fn called_thread_local() {
    OWN_COUNT.set(OWN_COUNT.get() + 1);
}
