//! Linux's `percpu_counter`.
//!
//! Each CPU has a *share* of the count. A share's total is never reset, so the exact sum needs no
//! lock. The total stays inside a *window*, whose middle is what the CPU has published. One
//! comparison then tells an add whether it may go ahead, and moving the window publishes.

use core::cmp::Ordering;
use core::fmt;
use core::panic::{RefUnwindSafe, UnwindSafe};

#[cfg(has_heap)]
use super::boxes::{BoxError, Boxed};
use crate::api::cpus::cpus;
use crate::api::local::{Local, LocalRef};
use crate::api::per_cpu::PerCpu;
use crate::arch::sequence::Sequence;
use crate::backend::{self, Update};
use crate::field;
use crate::layout::area::Area;
use crate::layout::storage::{Route, Storage, Whole};
use crate::layout::table::area_count;
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicI64, AtomicU32};

/// A count with cheap updates, a cheap approximate read and an exact sum.
///
/// A CPU touches shared memory only once its own count has moved by a whole batch. Handlers may
/// add, but in a kernel only a static counter suits an NMI. Arithmetic wraps.
/// [`define_counter!`](crate::define_counter) makes a static one. It needs a target with 64-bit
/// atomics.
///
/// A larger batch makes adds cheaper, and [`max_error`](Self::max_error) wider. It does not change
/// [`sum`](Self::sum). Take the error that [`approximate`](Self::approximate) may have, and divide it
/// by the number of [`cpus`]. If you only sum, take 1,024 or more. Either way the batch should be
/// many times the usual amount, or most adds will touch shared memory.
///
/// In a process, a counter takes memory only for the CPUs that add to it.
///
/// ```
/// use percpu_runtime::Counter;
///
/// let blocks = Counter::new(32);
/// for _ in 0..1000 {
///     blocks.inc();
/// }
/// assert_eq!(blocks.sum(), 1000);
/// assert!(blocks.approximate().abs_diff(1000) <= blocks.max_error());
/// assert!(blocks.compare(1001).is_lt());
/// ```
#[doc(alias = "percpu_counter")]
pub struct Counter {
    // It has one of the two. An enum would cost each add a load of its tag.
    static_shares: Option<&'static PerCpu<Share>>,
    #[cfg(has_heap)]
    boxed_shares: Option<Boxed<Share>>,
    pool: Pool,
}

/// What all CPUs write. It has its own line, so that the counter's other fields stay in each cache.
#[repr(align(64))]
struct Pool {
    /// One less than the batch: how far a total may be from the middle of its window.
    slack: u32,
    /// How far the windows have moved, in all.
    published: AtomicI64,
    /// The tasks that may have moved a window, and have not yet added that to `published`. Others
    /// go on adding meanwhile, so each of these can hide a batch.
    publishing: AtomicU32,
    /// The amounts that went to no share.
    direct: AtomicI64,
    /// What `set`, `take` and `limited_add` have added. Plain adds leave it alone, so they cannot
    /// starve its compare-and-swap.
    adjustment: AtomicI64,
}

impl Pool {
    #[inline]
    const fn new(batch: u32) -> Self {
        Self {
            slack: batch.saturating_sub(1),
            published: AtomicI64::new(0),
            publishing: AtomicU32::new(0),
            direct: AtomicI64::new(0),
            adjustment: AtomicI64::new(0),
        }
    }
}

/// Declares static [`Counter`]s. They need no heap.
///
/// ```
/// use percpu_runtime::{Counter, define_counter};
///
/// define_counter! {
///     /// Pages that wait to be written back.
///     pub static DIRTY_PAGES: Counter = Counter::new(64);
/// }
///
/// DIRTY_PAGES.add(3);
/// assert_eq!(DIRTY_PAGES.sum(), 3);
/// ```
#[macro_export]
macro_rules! define_counter {
    ($($(#[$attr:meta])* $vis:vis static $name:ident: $ty:ty = Counter::new($batch:expr));* $(;)?) => {$(
        $(#[$attr])*
        $vis static $name: $ty = $crate::Counter::__with_shares($batch, {
            // It has the counter's name, so that the layout table shows that.
            $crate::define_per_cpu! {
                static $name: $crate::__private::Share = $crate::__private::Share::new($batch);
            }
            &$name
        });
    )*};
}

impl Counter {
    /// Makes a counter at zero. A batch of 0 or 1 publishes each change.
    ///
    /// # Panics
    ///
    /// Where [`try_new`](Self::try_new) fails.
    #[cfg(has_heap)]
    #[track_caller]
    #[inline]
    pub fn new(batch: u32) -> Self {
        match Self::try_new(batch) {
            Ok(counter) => counter,
            Err(error) => panic!("{error}"),
        }
    }

    /// Makes a counter at zero.
    ///
    /// # Errors
    ///
    /// There is no memory for it.
    #[cfg(has_heap)]
    #[inline]
    pub fn try_new(batch: u32) -> Result<Self, BoxError> {
        // SAFETY: zeros are a share, whose window is empty.
        let shares = unsafe { Boxed::empty(0) }?;
        // A kernel's first add may be in a handler, which must not call the allocator.
        if cfg!(bare_metal) && !cpus().all(|cpu| shares.try_insert(cpu.0, Share::new(batch))) {
            return Err(BoxError::OutOfMemory);
        }
        Ok(Self { static_shares: None, boxed_shares: Some(shares), pool: Pool::new(batch) })
    }

    #[doc(hidden)]
    #[inline]
    pub const fn __with_shares(batch: u32, shares: &'static PerCpu<Share>) -> Self {
        Self {
            static_shares: Some(shares),
            #[cfg(has_heap)]
            boxed_shares: None,
            pool: Pool::new(batch),
        }
    }

    /// Adds `amount`, which may be negative.
    #[inline]
    pub fn add(&self, amount: i64) {
        self.update(Add { amount, counter: self });
    }

    #[inline(always)]
    fn update(&self, update: impl Update<Output = ()>) {
        match self.static_shares {
            // SAFETY: each update in this file is for a share.
            Some(shares) => unsafe { backend::this_cpu(&shares.storage, update) },
            #[cfg(has_heap)]
            None => self.update_in_box(update),
            // SAFETY: with no heap, the one constructor gives static shares.
            #[cfg(not(has_heap))]
            None => unsafe { core::hint::unreachable_unchecked() },
        }
    }

    /// It is apart, so that each call site has one sequence and not two.
    #[cfg(has_heap)]
    #[inline(never)]
    fn update_in_box(&self, update: impl Update<Output = ()>) {
        if let Some(shares) = &self.boxed_shares {
            // SAFETY: each update in this file is for a share.
            unsafe { backend::this_cpu(shares, update) };
        }
    }

    /// Subtracts `amount`.
    #[inline]
    pub fn sub(&self, amount: i64) {
        self.add(amount.wrapping_neg());
    }

    /// Adds one.
    #[inline]
    pub fn inc(&self) {
        self.add(1);
    }

    /// Subtracts one.
    #[inline]
    pub fn dec(&self) {
        self.add(-1);
    }

    /// The count, to within [`max_error`](Self::max_error), from one cache line.
    #[doc(alias = "percpu_counter_read")]
    #[inline]
    pub fn approximate(&self) -> i64 {
        self.estimate(self.pool.adjustment.load(Relaxed))
    }

    /// [`approximate`](Self::approximate), or 0 if that is negative.
    #[doc(alias = "percpu_counter_read_positive")]
    #[inline]
    pub fn read_positive(&self) -> i64 {
        self.approximate().max(0)
    }

    /// How far [`approximate`](Self::approximate) can be from [`sum`](Self::sum): one less than
    /// the batch for each of the [`cpus`], and for each add that is publishing at this moment.
    ///
    /// That covers each add that has returned. In a kernel, one that has not may be in the sum and
    /// not yet in the estimate.
    #[inline]
    pub fn max_error(&self) -> u64 {
        backend::start();
        let windows = area_count() as u64 + u64::from(self.pool.publishing.load(Acquire));
        u64::from(self.pool.slack).saturating_mul(windows)
    }

    /// The count of all changes that happened before the call. It reads each CPU's part.
    ///
    /// It is no snapshot: of the changes that other CPUs make meanwhile, it may count any. So a
    /// gauge that is never negative can sum to less than zero.
    #[doc(alias = "percpu_counter_sum")]
    #[inline]
    pub fn sum(&self) -> i64 {
        self.count(self.pool.adjustment.load(Acquire))
    }

    /// [`sum`](Self::sum), or 0 if that is negative: the reading of a gauge.
    ///
    /// ```
    /// let open_files = percpu_runtime::Counter::new(32);
    /// open_files.dec();
    /// assert_eq!((open_files.sum_positive(), open_files.read_positive()), (0, 0));
    /// ```
    #[doc(alias = "percpu_counter_sum_positive")]
    #[inline]
    pub fn sum_positive(&self) -> i64 {
        self.sum().max(0)
    }

    /// Compares the count with `limit`. It sums only if the estimate is too close to tell.
    #[doc(alias = "percpu_counter_compare")]
    #[inline]
    pub fn compare(&self, limit: i64) -> Ordering {
        self.compare_adjusted(self.pool.adjustment.load(Acquire), limit)
    }

    /// Makes the count `value`. A change that is made meanwhile counts as before or after this.
    ///
    /// ```
    /// let free_blocks = percpu_runtime::Counter::new(32);
    /// free_blocks.add(7);
    /// free_blocks.set(100);
    /// assert_eq!(free_blocks.sum(), 100);
    /// ```
    #[doc(alias = "percpu_counter_set")]
    #[inline]
    pub fn set(&self, value: i64) {
        self.replace(value);
    }

    /// Makes the count 0, and returns what it was. Each change is in exactly one result, or stays
    /// in the counter, however many tasks add and take at once.
    ///
    /// ```
    /// let requests = percpu_runtime::Counter::new(32);
    /// requests.add(5);
    /// assert_eq!((requests.take(), requests.take()), (5, 0));
    /// ```
    #[inline]
    pub fn take(&self) -> i64 {
        self.replace(0)
    }

    /// Adds `amount` unless that takes the count past `limit`, and tells whether it did. The limit
    /// is the most for a positive amount, and the least for a negative one.
    ///
    /// Calls that race never pass the limit together; only a plain [`add`](Self::add) towards it
    /// can. For that, each call writes shared memory. It sums only near the limit.
    ///
    /// ```
    /// let used = percpu_runtime::Counter::new(32);
    /// assert!(used.limited_add(10, 8));
    /// assert!(!used.limited_add(10, 3));
    /// assert_eq!(used.sum(), 8);
    /// ```
    #[doc(alias = "percpu_counter_limited_add")]
    #[must_use = "the amount may have been refused"]
    #[inline]
    pub fn limited_add(&self, limit: i64, amount: i64) -> bool {
        let Some(furthest) = limit.checked_sub(amount) else { return false };
        let add_if_it_fits = |adjustment: i64| {
            let is_past = self.compare_adjusted(adjustment, furthest) == amount.cmp(&0);
            (!is_past).then(|| adjustment.wrapping_add(amount))
        };
        amount == 0 || self.adjust(add_if_it_fits)
    }

    #[inline]
    fn replace(&self, value: i64) -> i64 {
        let mut found = 0;
        self.adjust(|adjustment| {
            found = self.count(adjustment);
            Some(adjustment.wrapping_sub(found).wrapping_add(value))
        });
        found
    }

    /// Replaces the adjustment with what `f` makes of it, unless that is `None`.
    fn adjust(&self, mut f: impl FnMut(i64) -> Option<i64>) -> bool {
        loop {
            let old = self.pool.adjustment.load(Acquire);
            let Some(new) = f(old) else { return false };
            let exchange = || self.pool.adjustment.compare_exchange(old, new, AcqRel, Relaxed);
            if backend::exchanging(exchange).is_ok() {
                return true;
            }
        }
    }

    /// Runs `move_window`, which publishes what it moves.
    #[inline]
    fn publishing(&self, move_window: impl FnOnce()) {
        self.pool.publishing.fetch_add(1, AcqRel);
        move_window();
        self.pool.publishing.fetch_sub(1, Release);
    }

    /// Adds an amount that the window has no room for. It stays out of the share, where a sum could
    /// see it before the estimate does. The window moves to make room for the next.
    #[cold]
    #[inline]
    extern "C" fn overflow(&self, amount: i64) {
        if self.pool.slack > 0 {
            self.publishing(|| self.update(Centre(self)));
        }
        self.pool.direct.fetch_add(amount, Relaxed);
    }

    #[inline]
    fn estimate(&self, adjustment: i64) -> i64 {
        let Pool { published, direct, .. } = &self.pool;
        adjustment.wrapping_add(published.load(Relaxed)).wrapping_add(direct.load(Relaxed))
    }

    #[inline]
    fn count(&self, adjustment: i64) -> i64 {
        fn total(shares: &impl Whole) -> i64 {
            // SAFETY: each copy is a share, which any CPU may read.
            let read = |share: *mut u8| unsafe { &*share.cast::<Share>() }.total.read();
            cpus().filter_map(|cpu| shares.find(cpu.0)).map(read).fold(0, i64::wrapping_add)
        }
        let in_shares = self.static_shares.map(|shares| total(&shares.storage));
        #[cfg(has_heap)]
        let in_shares = in_shares.or_else(|| self.boxed_shares.as_ref().map(total));
        adjustment.wrapping_add(in_shares.unwrap_or(0)).wrapping_add(self.pool.direct.load(Relaxed))
    }

    #[inline]
    fn compare_adjusted(&self, adjustment: i64, limit: i64) -> Ordering {
        // In this order, a window that has moved is counted in the one or in the other.
        let (error, estimate) = (self.max_error(), self.estimate(adjustment));
        // Near the ends of the range, the count may have wrapped while the estimate has not.
        match (estimate.checked_sub_unsigned(error), estimate.checked_add_unsigned(error)) {
            (Some(least), Some(most)) if !(least..=most).contains(&limit) => estimate.cmp(&limit),
            _ => self.count(adjustment).cmp(&limit),
        }
    }
}

/// A counter with a batch of 64, which suits most uses.
#[cfg(has_heap)]
impl Default for Counter {
    #[track_caller]
    #[inline]
    fn default() -> Self {
        Self::new(64)
    }
}

// The box's type has room for an initialiser, which takes these away. A counter gives it none.
impl UnwindSafe for Counter {}
impl RefUnwindSafe for Counter {}

impl fmt::Debug for Counter {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Counter")
            .field("sum", &self.sum())
            .field("batch", &(self.pool.slack + 1))
            .finish()
    }
}

/// The layout is the one that the sequences `add_within` and `move_floor` expect.
#[derive(Debug)]
#[repr(C)]
pub struct Share {
    total: Local<i64>,
    /// The least total in the window.
    floor: Local<i64>,
    /// The number of totals in the window.
    span: u64,
}

impl Share {
    /// The part of a CPU that has counted nothing.
    #[inline]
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

    #[inline]
    fn has_room_for(&self, amount: i64) -> bool {
        self.has_in_window(self.total.read().wrapping_add(amount))
    }
}

/// Adds an amount to this CPU's share.
#[derive(Clone, Copy)]
struct Add<'a> {
    amount: i64,
    counter: &'a Counter,
}

impl Update for Add<'_> {
    type Output = ();

    #[inline(always)]
    unsafe fn as_owner(self, copy: *mut u8) {
        // SAFETY: the copy is a share, and the task owns its area.
        unsafe { self.with_guard(copy, ()) };
    }

    #[inline(always)]
    unsafe fn with_guard<G>(self, copy: *mut u8, guard: G) {
        #[cold]
        #[inline(never)]
        extern "C" fn overflow<G>(counter: &Counter, amount: i64, _guard: G) {
            counter.overflow(amount);
        }

        #[cold]
        #[inline]
        extern "C" fn catch_up<G>(counter: &Counter, share: LocalRef<'_, Share>, _guard: G) {
            counter.publishing(|| Centre(counter).apply(share));
        }

        // SAFETY: the copy is a share, and the task owns its area.
        let share = unsafe { LocalRef::new(&*copy.cast::<Share>()) };
        // A kernel's call sites have this inline, and save the first test.
        if cfg!(not(bare_metal)) && !share.has_room_for(self.amount) {
            return overflow(self.counter, self.amount, guard);
        }
        field!(share.total).add(self.amount);
        if !share.has_in_window(share.total.read()) {
            catch_up(self.counter, share, guard);
        }
    }

    #[inline(always)]
    unsafe fn in_sequence(self, sequence: Sequence, route: Route) -> Option<()> {
        // SAFETY: the sequence is this thread's, and the route leads to a share.
        unsafe { sequence.add_within(route, self.amount) }
    }

    #[inline(always)]
    unsafe fn if_refused(self, copy: *mut u8) -> Option<()> {
        // SAFETY: the copy is a share, which any CPU may read.
        let share = unsafe { &*copy.cast::<Share>() };
        (!share.has_room_for(self.amount)).then(|| self.counter.overflow(self.amount))
    }

    /// The allocator that makes a share may itself count here, so this never insists.
    #[cfg(has_heap)]
    #[inline]
    fn if_missing(self, _: &(impl Storage + ?Sized), area: Area) -> Option<()> {
        let Counter { boxed_shares, pool, .. } = self.counter;
        let share = Share::new(pool.slack + 1);
        let is_made = boxed_shares.as_ref().is_some_and(|shares| shares.try_insert(area, share));
        (!is_made).then(|| _ = pool.direct.fetch_add(self.amount, Relaxed))
    }
}

/// Centres this CPU's window on its total, and publishes how far that moved it.
#[derive(Clone, Copy)]
struct Centre<'a>(&'a Counter);

impl Centre<'_> {
    /// A handler may add and publish at any point here.
    #[inline]
    fn apply(self, share: LocalRef<'_, Share>) {
        loop {
            let (floor, total) = (share.floor.read(), share.total.read());
            let centred = total.wrapping_sub_unsigned(share.span / 2);
            if field!(share.floor).cmpxchg(floor, centred) == floor {
                self.0.pool.published.fetch_add(centred.wrapping_sub(floor), Relaxed);
                if share.has_in_window(share.total.read()) {
                    return;
                }
            }
        }
    }
}

impl Update for Centre<'_> {
    type Output = ();

    #[inline]
    unsafe fn as_owner(self, copy: *mut u8) {
        // SAFETY: the copy is a share, and the task owns its area.
        self.apply(unsafe { LocalRef::new(&*copy.cast()) });
    }

    #[inline(always)]
    unsafe fn in_sequence(self, sequence: Sequence, route: Route) -> Option<()> {
        // SAFETY: the sequence is this thread's, and the route leads to a share.
        let moved = unsafe { sequence.move_floor(route, self.0.pool.slack.into()) }?;
        self.0.pool.published.fetch_add(moved, Relaxed);
        Some(())
    }

    /// The thread has moved to a CPU that has counted nothing.
    #[inline]
    fn if_missing(self, _: &(impl Storage + ?Sized), _: Area) -> Option<()> {
        Some(())
    }
}
