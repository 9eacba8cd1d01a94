//! Calls from another CPU take a lock and keep it, while tasks take and release the same lock.

use core::mem;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU64};

use percpu_runtime::{IrqGuard, Local, LocalLock, PreemptGuard, define_per_cpu, on_each_cpu};

use super::Verdict;
use crate::smp;

/// A lock that is kept is of no more use, so each call moves its CPU on to the next.
const LOCKS: usize = 400;

define_per_cpu! {
    static ALL: [LocalLock<bool>; LOCKS] = [const { LocalLock::new(false) }; LOCKS];
    static KEPT: Local<usize> = Local::new(0);
}

static IS_OVER: AtomicBool = AtomicBool::new(false);
static SECOND_HOLDERS: AtomicU64 = AtomicU64::new(0);

fn try_next_lock(guard: &PreemptGuard) -> Option<percpu_runtime::LocalLockGuard<'_, bool>> {
    let position = KEPT.local(guard).read();
    (position < LOCKS).then(|| percpu_runtime::field!(ALL[position]).local(guard).try_lock())?
}

fn keep_lock(guard: &IrqGuard) {
    if let Some(mut is_kept) = try_next_lock(guard) {
        *is_kept = true;
        mem::forget(is_kept);
        KEPT.local(guard).inc();
    }
}

pub fn check() -> Verdict {
    smp::run_on_all(|| {
        let guard = PreemptGuard::new();
        if guard.cpu().index() == 0 {
            (0..LOCKS).for_each(|_| on_each_cpu(keep_lock).unwrap());
            IS_OVER.store(true, Relaxed);
        }
        while !IS_OVER.load(Relaxed) {
            if try_next_lock(&guard).is_some_and(|is_kept| *is_kept) {
                SECOND_HOLDERS.fetch_add(1, Relaxed);
            }
        }
    });
    println!("calls kept {} locks; {SECOND_HOLDERS:?} had a second holder", KEPT.sum());
    ensure!(KEPT.sum() > LOCKS && SECOND_HOLDERS.load(Relaxed) == 0);
    Ok(())
}
