//! What a process settles once: its backend, and how many CPUs it can have. The first answer stands.

use super::setting::{self, Setting};
use super::{os, rseq, thread};
use crate::backend::cause::{PortableCause, Reason};
use crate::word::atomic::{AtomicU32, AtomicUsize, Ordering};

/// One more than the greatest CPU number. Spares are numbered from here.
static CPU_LIMIT: AtomicUsize = AtomicUsize::new(0);

/// [`UNDECIDED`], [`RSEQ`], or a packed [`PortableCause`].
static VERDICT: AtomicU32 = AtomicU32::new(UNDECIDED);
const UNDECIDED: u32 = u32::MAX;
const RSEQ: u32 = u32::MAX - 1;

pub(super) fn make() {
    if VERDICT.load(Ordering::Acquire) != UNDECIDED {
        return;
    }
    let _ = CPU_LIMIT.compare_exchange(0, os::cpu_limit(), Ordering::AcqRel, Ordering::Acquire);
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

/// Valid once the caller has been through [`make`].
#[inline]
pub(super) fn uses_rseq() -> bool {
    cfg!(has_rseq) && VERDICT.load(Ordering::Relaxed) == RSEQ
}

/// Valid once the caller has been through [`make`].
#[inline]
pub(super) fn cpu_limit() -> usize {
    CPU_LIMIT.load(Ordering::Relaxed)
}

pub(super) fn cause() -> Option<PortableCause> {
    let verdict = VERDICT.load(Ordering::Relaxed);
    let errno = verdict as u16;
    let causes = Reason::ALL.map(|reason| PortableCause { reason, errno });
    causes.into_iter().find(|&cause| pack(cause) == verdict)
}

fn pack(cause: PortableCause) -> u32 {
    (cause.reason as u32) << 16 | u32::from(cause.errno)
}
