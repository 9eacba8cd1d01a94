//! `on_each_cpu` through the kernel's inter-processor interrupts.
//!
//! The caller posts a pointer to its own stack in each CPU's mailbox. Whoever empties a mailbox
//! settles that call: the target by running it, or the caller by withdrawing it. A caller serves
//! its own mailbox while it waits, so callers with interrupts masked do not deadlock.

use core::hint::spin_loop;
use core::ptr;
use core::time::Duration;

use super::hold::Hold;
use super::state::{self, is_online};
use crate::arch::{cpu, hooks};
use crate::backend::limits::{MAX_CPUS, PATIENCE};
use crate::memory::{self, Area};
use crate::word::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::word::atomic::{AtomicPtr, AtomicUsize, fence};

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct CpuSet([u32; MAX_CPUS / 32]);

impl CpuSet {
    fn insert(&mut self, area: Area) {
        self.0[area.index() / 32] |= 1 << (area.index() % 32);
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Area> {
        memory::areas().filter(|area| self.0[area.index() / 32] >> (area.index() % 32) & 1 != 0)
    }
}

struct Call<'f> {
    f: &'f (dyn Fn() + Sync),
    patience: Duration,
    /// The posts that are not yet settled.
    outstanding: AtomicUsize,
}

pub(crate) fn on_each_cpu(f: &(dyn Fn() + Sync), limit: Option<Duration>) -> CpuSet {
    let call = Call { f, patience: limit.unwrap_or(PATIENCE), outstanding: AtomicUsize::new(0) };
    let mut missed = CpuSet([0; MAX_CPUS / 32]);
    broadcast(&call, &mut missed);
    missed
}

/// `extern "C"` stops a panic from unwinding while other CPUs can still reach `call`.
extern "C" fn broadcast(call: &Call<'_>, missed: &mut CpuSet) {
    let hold = Hold::new();
    // With the one in `start_cpu`: a CPU that this misses sees what the caller wrote before.
    fence(SeqCst);
    for area in memory::areas().filter(|&area| area != hold.area() && is_online(area)) {
        if !call.post(area) {
            missed.insert(area);
        }
    }
    (call.f)();

    let mut deadline = None;
    while call.outstanding.load(Acquire) != 0 {
        handle_ipi();
        let is_late = call.is_past(&mut deadline);
        for area in memory::areas() {
            if !is_online(area) {
                call.withdraw(area);
            } else if is_late && call.withdraw(area) {
                missed.insert(area);
            }
        }
        spin_loop();
    }
}

impl Call<'_> {
    fn address(&self) -> *mut () {
        ptr::from_ref(self).cast_mut().cast()
    }

    /// The deadline is set by the first wait, so a call that never waits needs no clock.
    fn is_past(&self, deadline: &mut Option<Duration>) -> bool {
        let now = (hooks::get().now)();
        now > *deadline.get_or_insert(now.saturating_add(self.patience))
    }

    /// Fails if the mailbox stays full. A CPU that goes offline meanwhile needs no call.
    fn post(&self, area: Area) -> bool {
        let mut deadline = None;
        let mailbox = &state::of(area).mailbox;
        self.outstanding.fetch_add(1, Relaxed);
        while !replace(mailbox, ptr::null_mut(), self.address()) {
            let is_offline = !is_online(area);
            if is_offline || self.is_past(&mut deadline) {
                self.outstanding.fetch_sub(1, Relaxed);
                return is_offline;
            }
            handle_ipi();
            spin_loop();
        }
        (hooks::get().send_ipi)(state::hardware_id(area));
        true
    }

    fn withdraw(&self, area: Area) -> bool {
        let mailbox = &state::of(area).mailbox;
        let is_withdrawn = replace(mailbox, self.address(), ptr::null_mut());
        if is_withdrawn {
            self.outstanding.fetch_sub(1, Relaxed);
        }
        is_withdrawn
    }
}

/// Masking keeps this CPU's own handlers from between a linked load and its store.
fn replace(mailbox: &AtomicPtr<()>, old: *mut (), new: *mut ()) -> bool {
    cpu::pinned(|| mailbox.compare_exchange(old, new, Release, Relaxed).is_ok())
}

/// `extern "C"` stops a panic from leaving the caller to wait for ever.
pub(crate) extern "C" fn handle_ipi() {
    let hold = Hold::new();
    settle(hold.area(), |f| f());
}

/// Forgets a call that came while the CPU was stopped. Its interrupt is lost, and nothing is owed.
pub(super) fn discard(area: Area) {
    settle(area, |_| ());
}

fn settle(area: Area, run: impl FnOnce(&dyn Fn())) {
    let mailbox = &state::of(area).mailbox;
    if mailbox.load(Relaxed).is_null() {
        return;
    }
    let call = mailbox.swap(ptr::null_mut(), Acquire).cast::<Call<'_>>();
    if !call.is_null() {
        // SAFETY: the caller waits while this post is outstanding. After the subtraction the call
        // may be gone, and no reference to it is left.
        unsafe {
            run((*call).f);
            (*call).outstanding.fetch_sub(1, Release);
        }
    }
}
