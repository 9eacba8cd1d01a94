//! First use, by the process and by each thread.
//!
//! Nobody waits for anybody. Each caller that finds start-up unfinished does all of it, and the
//! first answer to each question stands. So a signal handler or a forked child can finish what
//! another caller began.

use super::thread::Thread;
use super::{areas, choice, rseq};
use crate::backend::cause::PortableCause;
use crate::backend::kind::Backend;
use crate::word::atomic::{AtomicBool, Ordering, compiler_fence};

static STARTED: AtomicBool = AtomicBool::new(false);

#[inline]
pub(crate) fn start() {
    if !STARTED.load(Ordering::Acquire) {
        start_process();
    }
}

#[cold]
fn start_process() {
    choice::make();
    areas::make_first();
    STARTED.store(true, Ordering::Release);
}

/// Readies the process and the thread.
#[inline]
pub(super) fn set_up(thread: &Thread) {
    if !thread.is_set_up.load(Ordering::Relaxed) {
        set_up_thread(thread);
    }
}

/// A thread that comes before the constructor may not find its rseq block. It tries again after.
#[cold]
fn set_up_thread(thread: &Thread) {
    let is_last_try = rseq::is_loaded();
    if is_last_try || thread.area().is_none() {
        start();
        if choice::uses_rseq() {
            rseq::enable(thread);
        }
    }
    compiler_fence(Ordering::SeqCst);
    thread.is_set_up.store(is_last_try, Ordering::Relaxed);
}

pub(crate) fn kind() -> Backend {
    start();
    if choice::uses_rseq() { Backend::Rseq } else { Backend::Portable }
}

pub(crate) fn why_portable() -> Option<PortableCause> {
    start();
    choice::cause()
}
