//! One CPU's part of a counter, and how a change reaches it.
//!
//! A share's total is never reset, so the exact sum needs no lock. The total stays inside a window
//! whose middle is what the CPU has published. One comparison then tells a sequence whether it may
//! add, and one store publishes, by moving the window.

#[cfg(has_rseq)]
use crate::arch::{rseq, rseq_abi::Context};
use crate::backend::{self, Job};
use crate::field;
use crate::local::handle::LocalRef;
use crate::local::word::Local;
use crate::memory::Area;
use crate::variable::per_cpu::PerCpu;
use crate::variable::storage::{Storage, try_locate};
#[cfg(has_rseq)]
use crate::variable::storage::{find, route};
use crate::word::atomic::AtomicI64;
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed};
#[cfg(has_rseq)]
use crate::word::op::Route;

/// The layout is the one that the sequences `add_within` and `move_floor` expect.
#[derive(Debug)]
#[repr(C)]
pub struct Share {
    pub(super) total: Local<i64>,
    /// The least total in the window.
    floor: Local<i64>,
    /// The number of totals in the window.
    span: u64,
}

impl Share {
    /// The part of a CPU that has counted nothing.
    pub const fn new(batch: u32) -> Self {
        let slack = batch.saturating_sub(1);
        Self {
            total: Local::new(0),
            floor: Local::new(-(slack as i64)),
            span: 2 * slack as u64 + 1,
        }
    }

    #[inline]
    fn has_in_window(&self, total: i64) -> bool {
        total.wrapping_sub(self.floor.read()).cast_unsigned() < self.span
    }
}

/// What all CPUs write. It has its own line, so that the counter's other fields stay in each cache.
#[repr(align(64))]
pub(super) struct Pool {
    /// How far the windows have moved, in all.
    pub(super) published: AtomicI64,
    /// The amounts that went to no share.
    pub(super) direct: AtomicI64,
    /// What `set`, `take` and `limited_add` have added. Plain adds leave it alone, so they cannot
    /// starve its compare-and-swap.
    pub(super) adjustment: AtomicI64,
}

impl Pool {
    pub(super) const fn new() -> Self {
        Self {
            published: AtomicI64::new(0),
            direct: AtomicI64::new(0),
            adjustment: AtomicI64::new(0),
        }
    }

    /// Replaces the adjustment with what `f` makes of it, unless that is `None`.
    pub(super) fn adjust(&self, mut f: impl FnMut(i64) -> Option<i64>) -> bool {
        loop {
            let old = self.adjustment.load(Acquire);
            let Some(new) = f(old) else { return false };
            let exchange = || self.adjustment.compare_exchange(old, new, AcqRel, Relaxed);
            if backend::exchanging(exchange).is_ok() {
                return true;
            }
        }
    }

    /// Moves the window until it has the total. A handler may add and publish at any point here.
    #[cold]
    fn publish(&self, share: LocalRef<'_, Share>) {
        loop {
            let (floor, total) = (share.floor.read(), share.total.read());
            let centred = total.wrapping_sub_unsigned(share.span / 2);
            if field!(share.floor).cmpxchg(floor, centred) == floor {
                self.published.fetch_add(centred.wrapping_sub(floor), Relaxed);
                if share.has_in_window(share.total.read()) {
                    return;
                }
            }
        }
    }
}

/// Adds `amount` to this CPU's share, or to the pool.
#[inline(always)]
pub(super) fn add<S: Storage>(shares: &PerCpu<Share, S>, pool: &Pool, amount: i64) {
    backend::run(Add((shares, pool)), amount);
}

#[derive(Clone, Copy)]
struct Add<V>(V);

impl<S: Storage> Job for Add<(&PerCpu<Share, S>, &Pool)> {
    type Input = i64;
    type Output = ();

    #[cfg(has_rseq)]
    #[inline(always)]
    fn route(self) -> Option<Route> {
        route(&self.0.0.storage)
    }

    #[cfg(has_rseq)]
    #[inline(always)]
    unsafe fn in_sequence(self, context: Context, route: Route, amount: i64) -> Option<()> {
        // SAFETY: the caller answers for the context, and the route leads to a share.
        unsafe { rseq::add_within(context, route, amount) }
    }

    /// The amount stays out of the share, as the thread may move before it has moved the window.
    #[cfg(has_rseq)]
    fn if_refused(self, area: Area, amount: i64) -> Option<()> {
        let (shares, pool) = self.0;
        // SAFETY: the copy is a share, which any CPU may read.
        let share = unsafe { &*find(&shares.storage, area)?.cast::<Share>() };
        if share.has_in_window(share.total.read().wrapping_add(amount)) {
            return None;
        }
        if share.span > 1 {
            backend::run(Publish(self.0), (share.span / 2).cast_signed());
        }
        pool.direct.fetch_add(amount, Relaxed);
        Some(())
    }

    #[inline(always)]
    unsafe fn as_owner(self, area: Area, amount: i64) {
        let (shares, pool) = self.0;
        // The allocator that makes a late share may itself count here.
        let Some(share) = try_locate(&shares.storage, area) else {
            pool.direct.fetch_add(amount, Relaxed);
            return;
        };
        // SAFETY: the copy is a share, and the task owns the area.
        let share = unsafe { LocalRef::new(&*share.cast::<Share>()) };
        if !share.has_in_window(field!(share.total).add_return(amount)) {
            pool.publish(share);
        }
    }
}

/// Centres this CPU's window on its total. The input is half the window.
#[cfg(has_rseq)]
#[derive(Clone, Copy)]
struct Publish<V>(V);

#[cfg(has_rseq)]
impl<S: Storage> Job for Publish<(&PerCpu<Share, S>, &Pool)> {
    type Input = i64;
    type Output = ();

    #[inline(always)]
    fn route(self) -> Option<Route> {
        route(&self.0.0.storage)
    }

    #[inline(always)]
    unsafe fn in_sequence(self, context: Context, route: Route, depth: i64) -> Option<()> {
        let (_, pool) = self.0;
        // SAFETY: the caller answers for the context, and the route leads to a share.
        let moved = unsafe { rseq::move_floor(context, route, depth) }?;
        pool.published.fetch_add(moved, Relaxed);
        Some(())
    }

    unsafe fn as_owner(self, area: Area, _: i64) {
        let (shares, pool) = self.0;
        // SAFETY: the task owns the area.
        pool.publish(unsafe { LocalRef::new(shares.shared(area)) });
    }
}
