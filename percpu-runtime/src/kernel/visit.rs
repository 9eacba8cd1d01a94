//! `on_each_cpu` and `on_cpu`, through the kernel's inter-processor interrupts.
//!
//! The caller posts a pointer to its own stack in each CPU's mailbox. Whoever empties a mailbox
//! settles that call: the target by running it, or the caller by withdrawing it. A caller serves
//! its own mailbox while it waits, so callers with interrupts masked do not deadlock.

use core::hint::spin_loop;
use core::ptr;
use core::time::Duration;

use super::MAX_CPUS;
use super::backend::{RawGuard, is_online};
use super::cross_calls::{Call, handle_ipi};
use super::state;
use crate::arch::{cpu, hooks};
use crate::backend::PATIENCE;
use crate::layout::area::{Area, CpuId};
use crate::layout::table;
use crate::word::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::word::atomic::{AtomicUsize, fence};

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct CpuSet([u32; MAX_CPUS / 32]);

impl CpuSet {
    pub(crate) fn new() -> Self {
        Self([0; MAX_CPUS / 32])
    }

    pub(crate) fn insert(&mut self, area: Area) {
        self.0[area.index() / 32] |= 1 << (area.index() % 32);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Area> {
        table::areas().filter(|area| self.0[area.index() / 32] >> (area.index() % 32) & 1 != 0)
    }
}

/// Runs `f` on the CPU of `only`, or on each, if that is online. Gives those that stayed busy.
pub(crate) fn visit(only: Option<Area>, f: &(dyn Fn() + Sync), limit: Option<Duration>) -> CpuSet {
    let call = Call { f, outstanding: AtomicUsize::new(0) };
    let mut missed = CpuSet::new();
    broadcast(&call, &only, &limit.unwrap_or(PATIENCE), &mut missed);
    missed
}

/// `extern "C"` stops a panic from unwinding while other CPUs can still reach `call`.
extern "C" fn broadcast(
    call: &Call<'_>,
    only: &Option<Area>,
    limit: &Duration,
    missed: &mut CpuSet,
) {
    let targets =
        || only.iter().copied().chain(only.is_none().then(table::areas).into_iter().flatten());
    let guard = RawGuard::new();
    // With the one in `start_cpu`: a CPU that this misses sees what the caller wrote before.
    fence(SeqCst);
    for area in targets().filter(|&area| area != guard.area() && is_online(area)) {
        if !call.post(area, *limit) {
            missed.insert(area);
        }
    }
    if only.is_none_or(|area| area == guard.area()) {
        (call.f)();
    }

    let mut deadline = None;
    while call.outstanding.load(Acquire) != 0 {
        handle_ipi();
        let is_late = is_past(&mut deadline, *limit);
        for area in targets() {
            if !is_online(area) {
                call.withdraw(area);
            } else if is_late && call.withdraw(area) {
                missed.insert(area);
            }
        }
        spin_loop();
    }
}

/// The deadline is set by the first wait, so a call that never waits needs no clock.
fn is_past(deadline: &mut Option<Duration>, limit: Duration) -> bool {
    let now = (hooks::get().now)();
    now > *deadline.get_or_insert(now.saturating_add(limit))
}

impl Call<'_> {
    fn address(&self) -> *mut () {
        ptr::from_ref(self).cast_mut().cast()
    }

    /// Fails if the mailbox stays full. A CPU that goes offline meanwhile needs no call.
    fn post(&self, area: Area, limit: Duration) -> bool {
        let mut deadline = None;
        self.outstanding.fetch_add(1, Relaxed);
        while !replace_mail(area, ptr::null_mut(), self.address()) {
            let is_offline = !is_online(area);
            if is_offline || is_past(&mut deadline, limit) {
                self.outstanding.fetch_sub(1, Relaxed);
                return is_offline;
            }
            handle_ipi();
            spin_loop();
        }
        (hooks::get().send_ipi)(state::hardware_id(CpuId(area)));
        true
    }

    fn withdraw(&self, area: Area) -> bool {
        let is_withdrawn = replace_mail(area, self.address(), ptr::null_mut());
        if is_withdrawn {
            self.outstanding.fetch_sub(1, Relaxed);
        }
        is_withdrawn
    }
}

/// Masking keeps this CPU's own handlers from between a linked load and its store.
fn replace_mail(area: Area, old: *mut (), new: *mut ()) -> bool {
    cpu::pinned(|| state::of(area).mailbox.compare_exchange(old, new, Release, Relaxed).is_ok())
}
