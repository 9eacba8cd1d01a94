//! Short time slices for a stress test's threads.
//!
//! Linux preempts a busy thread a few hundred times a second, and most faults show only at a
//! preemption. So each thread sets a timer, whose signal makes it yield wherever it is.

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::{mem, ptr};

use crate::linux::{handle, thread_id};

const SLICE_NANOSECONDS: i32 = 150_000;

thread_local!(static TIMER: Cell<Option<libc::timer_t>> = const { Cell::new(None) });

/// Runs `f` in short slices.
pub fn in_short_slices<R>(f: impl FnOnce() -> R) -> R {
    let mut timer = ptr::null_mut();
    // SAFETY: the handler makes only system calls. Zeros are an empty event.
    unsafe {
        handle(libc::SIGURG, end_slice);
        let mut event: libc::sigevent = mem::zeroed();
        event.sigev_notify = libc::SIGEV_THREAD_ID;
        event.sigev_signo = libc::SIGURG;
        event.sigev_notify_thread_id = thread_id();
        assert_eq!(libc::timer_create(libc::CLOCK_MONOTONIC, &raw mut event, &raw mut timer), 0);
    }
    TIMER.set(Some(timer));
    start_slice();
    let result = f();
    TIMER.set(None);
    // SAFETY: the handler can no longer find the timer.
    unsafe { libc::timer_delete(timer) };
    result
}

extern "C" fn end_slice(_: c_int, _: *mut libc::siginfo_t, _: *mut c_void) {
    std::thread::yield_now();
    start_slice();
}

fn start_slice() {
    let Some(timer) = TIMER.get() else { return };
    // SAFETY: the timer is this thread's, and zeros are a timer that does not repeat.
    unsafe {
        let mut once: libc::itimerspec = mem::zeroed();
        once.it_value.tv_nsec = SLICE_NANOSECONDS.into();
        libc::timer_settime(timer, 0, &raw const once, ptr::null_mut());
    }
}
