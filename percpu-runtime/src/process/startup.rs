//! Loading, and first use by the process and by each thread.
//!
//! First use may come in a signal handler or an allocator, where the dynamic loader must not be
//! called. So a constructor asks the loader all that is needed. Exactness does not depend on it,
//! and the library works before it has run.
//!
//! Nobody waits for anybody. Each caller that finds start-up unfinished does all of it, and the
//! first answer to each question stands. So a signal handler or a forked child can finish what
//! another caller began.

use super::thread::{self, PORTABLE, Thread, UNPREPARED};
use super::{areas, choice, current_cpu, rseq};
use crate::backend::{Backend, PortableCause};
use crate::word::atomic::{AtomicBool, Ordering, compiler_fence};

/// Whether the constructor has run, or there is none.
static IS_LOADED: AtomicBool = AtomicBool::new(cfg!(any(fallback, not(unix))));
static STARTED: AtomicBool = AtomicBool::new(false);

protect!(STARTED, on_load, start_process, prepare_thread);

// The first priority that is not the C library's, so that other constructors find this one done.
// It is in this file because a linker takes only the objects of an archive that something uses.
#[cfg(all(unix, not(fallback)))]
#[used]
#[cfg_attr(elf_process, unsafe(link_section = ".init_array.00101"))]
#[cfg_attr(not(elf_process), unsafe(link_section = "__DATA,__mod_init_func,mod_init_funcs"))]
static CONSTRUCTOR: extern "C" fn() = on_load;

#[cfg(all(unix, not(fallback)))]
extern "C" fn on_load() {
    super::os::on_load();
    #[cfg(has_rseq)]
    if let Some((block, thread)) = rseq::on_load(STARTED.load(Ordering::Acquire)) {
        // SAFETY: the block has a CPU number only while it is registered, and the other word
        // is the thread's base.
        unsafe { areas::publish(block, thread) };
    }
    IS_LOADED.store(true, Ordering::Release);
}

#[inline]
pub(crate) fn start() {
    if !STARTED.load(Ordering::Acquire) {
        start_process();
    }
}

#[cold]
fn start_process() {
    choice::make(|| thread::with(|thread| rseq::probe(thread, IS_LOADED.load(Ordering::Acquire))));
    if !choice::uses_rseq() {
        current_cpu::choose_source();
    }
    areas::make_first();
    STARTED.store(true, Ordering::Release);
}

/// Readies the process and the thread.
#[inline]
pub(super) fn prepare(thread: &Thread) {
    if thread.mode.load(Ordering::Relaxed) == UNPREPARED {
        prepare_thread(thread);
    }
}

/// A thread that comes before the constructor may not find its rseq block. It tries again after.
#[cold]
fn prepare_thread(thread: &Thread) {
    let is_last_try = IS_LOADED.load(Ordering::Acquire);
    if !is_last_try && thread.area().is_some() {
        return;
    }
    start();
    let block = choice::uses_rseq().then(|| rseq::register(thread).ok()).flatten();
    compiler_fence(Ordering::SeqCst);
    if let Some(mode) = block.or(is_last_try.then_some(PORTABLE)) {
        thread.mode.store(mode, Ordering::Relaxed);
    }
    if thread.is_portable() {
        rseq::note_libc_block(thread);
    }
}

#[inline]
pub(crate) fn kind() -> Backend {
    start();
    if choice::uses_rseq() { Backend::Rseq } else { Backend::Portable }
}

#[inline]
pub(crate) fn portable_cause() -> Option<PortableCause> {
    start();
    choice::cause()
}
