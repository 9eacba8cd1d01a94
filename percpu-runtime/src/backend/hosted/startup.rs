//! First use, by the process and by each thread.
//!
//! Nobody waits for anybody. Each caller that finds start-up unfinished does all of it, and the
//! first answer to each question stands. So a signal handler or a forked child can finish what
//! another caller began.

use core::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize, Ordering};

use super::setting::{self, Setting};
use super::thread::{self, Thread};
use super::{areas, os, rseq};
use crate::backend::cause::PortableCause;
use crate::backend::cause::Reason;
use crate::backend::kind::Backend;

static STARTED: AtomicBool = AtomicBool::new(false);

/// One more than the greatest CPU number. Spares are numbered from here.
static CPU_LIMIT: AtomicUsize = AtomicUsize::new(0);

/// [`UNDECIDED`], [`RSEQ`], or a packed [`PortableCause`].
static VERDICT: AtomicU32 = AtomicU32::new(UNDECIDED);
const UNDECIDED: u32 = u32::MAX;
const RSEQ: u32 = u32::MAX - 1;

#[inline]
pub(crate) fn start() {
    if !STARTED.load(Ordering::Acquire) {
        start_process();
    }
}

#[cold]
fn start_process() {
    if VERDICT.load(Ordering::Acquire) == UNDECIDED {
        let _ = CPU_LIMIT.compare_exchange(0, os::cpu_limit(), Ordering::AcqRel, Ordering::Acquire);
        decide();
    }
    // From the top, so that each new area goes at the head of the list.
    for cpu in os::online_cpus().rev() {
        areas::primary(cpu);
    }
    if crate::memory::areas().next().is_none() {
        areas::primary(0);
    }
    STARTED.store(true, Ordering::Release);
}

fn decide() {
    rseq::prepare_cheap_cpu();
    let setting = Setting::read();
    let outcome = match setting {
        Setting::Portable => Err(PortableCause { reason: Reason::Forced, errno: 0 }),
        Setting::Default | Setting::Unknown => thread::with(rseq::probe),
    };
    let verdict = outcome.map_or_else(pack, |()| RSEQ);
    let first = VERDICT.compare_exchange(UNDECIDED, verdict, Ordering::AcqRel, Ordering::Acquire);
    if first.is_ok() && setting == Setting::Unknown {
        setting::report_unknown();
    }
}

/// Readies the process and the thread. It does nothing once the thread has used an area.
#[inline]
pub(super) fn set_up(thread: &Thread) {
    if thread.area().is_none() {
        start();
        if uses_rseq() {
            // A thread that is refused has no CPU number in its block, and claims atomically.
            let _ = rseq::register(thread);
        }
    }
}

/// Valid once the caller has been through [`start`].
#[inline]
pub(super) fn uses_rseq() -> bool {
    cfg!(has_rseq) && VERDICT.load(Ordering::Relaxed) == RSEQ
}

/// Valid once the caller has been through [`start`].
#[inline]
pub(super) fn cpu_limit() -> usize {
    CPU_LIMIT.load(Ordering::Relaxed)
}

pub(crate) fn kind() -> Backend {
    start();
    if uses_rseq() { Backend::Rseq } else { Backend::Portable }
}

pub(crate) fn why_portable() -> Option<PortableCause> {
    start();
    let verdict = VERDICT.load(Ordering::Relaxed);
    let errno = verdict as u16;
    let causes = Reason::ALL.map(|reason| PortableCause { reason, errno });
    causes.into_iter().find(|&cause| pack(cause) == verdict)
}

fn pack(cause: PortableCause) -> u32 {
    (cause.reason as u32) << 16 | u32::from(cause.errno)
}
