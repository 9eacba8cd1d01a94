//! The counter itself. Its count is the shares' totals, and the pool's two parts that no share has.

use core::cmp::Ordering;
use core::fmt;

use super::share::{self, Pool, Share};
use crate::backend;
use crate::cpu::id::cpus;
use crate::memory::area_count;
use crate::variable::per_cpu::PerCpu;
#[cfg(has_heap)]
use crate::variable::per_cpu_box::PerCpuBox;
use crate::variable::storage::Storage;
#[cfg(has_heap)]
use crate::variable::storage::heap::BoxError;
use crate::word::atomic::Ordering::{Acquire, Relaxed};

/// A count with cheap updates, a cheap approximate read and an exact sum.
///
/// A CPU touches shared memory only once its own count has moved by a whole batch. Handlers may
/// add, but in a kernel only a static counter suits an NMI. Arithmetic wraps.
/// [`define_counter!`](crate::define_counter) makes a static one.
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
    batch: u32,
    shares: Shares,
    pool: Pool,
}

enum Shares {
    Static(&'static PerCpu<Share>),
    #[cfg(has_heap)]
    Boxed(PerCpuBox<Share>),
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
    pub fn new(batch: u32) -> Self {
        Self::with(batch, Shares::Boxed(PerCpuBox::new(move |_| Share::new(batch))))
    }

    /// Makes a counter at zero.
    ///
    /// # Errors
    ///
    /// There is no memory for it.
    #[cfg(has_heap)]
    pub fn try_new(batch: u32) -> Result<Self, BoxError> {
        Ok(Self::with(batch, Shares::Boxed(PerCpuBox::try_new(move |_| Share::new(batch))?)))
    }

    #[doc(hidden)]
    pub const fn __with_shares(batch: u32, shares: &'static PerCpu<Share>) -> Self {
        Self::with(batch, Shares::Static(shares))
    }

    const fn with(batch: u32, shares: Shares) -> Self {
        let batch = if batch == 0 { 1 } else { batch };
        Self { batch, shares, pool: Pool::new() }
    }

    /// Adds `amount`, which may be negative.
    #[inline]
    pub fn add(&self, amount: i64) {
        match &self.shares {
            Shares::Static(shares) => share::add(shares, &self.pool, amount),
            #[cfg(has_heap)]
            Shares::Boxed(shares) => self.add_to_box(amount, shares),
        }
    }

    /// It is apart, so that each call site has one sequence and not two.
    #[cfg(has_heap)]
    #[inline(never)]
    fn add_to_box(&self, amount: i64, shares: &PerCpuBox<Share>) {
        share::add(shares, &self.pool, amount);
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
    /// the batch, for each of the [`cpus`].
    ///
    /// Each `add` that has not yet returned can widen the gap by its amount and a batch.
    #[inline]
    pub fn max_error(&self) -> u64 {
        backend::start();
        u64::from(self.batch - 1) * area_count() as u64
    }

    /// The count of all changes that happened before the call. It reads each CPU's part.
    ///
    /// It is no snapshot: of the changes that other CPUs make meanwhile, it may count any. So a
    /// gauge that is never negative can sum to less than zero.
    #[doc(alias = "percpu_counter_sum")]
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
    pub fn sum_positive(&self) -> i64 {
        self.sum().max(0)
    }

    /// Compares the count with `limit`. It sums only if the estimate is too close to tell.
    #[doc(alias = "percpu_counter_compare")]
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
    pub fn limited_add(&self, limit: i64, amount: i64) -> bool {
        let Some(furthest) = limit.checked_sub(amount) else { return false };
        let add_if_it_fits = |adjustment: i64| {
            let is_past = self.compare_adjusted(adjustment, furthest) == amount.cmp(&0);
            (!is_past).then(|| adjustment.wrapping_add(amount))
        };
        amount == 0 || self.pool.adjust(add_if_it_fits)
    }

    fn replace(&self, value: i64) -> i64 {
        let mut found = 0;
        self.pool.adjust(|adjustment| {
            found = self.count(adjustment);
            Some(adjustment.wrapping_sub(found).wrapping_add(value))
        });
        found
    }

    #[inline]
    fn estimate(&self, adjustment: i64) -> i64 {
        let Pool { published, direct, .. } = &self.pool;
        adjustment.wrapping_add(published.load(Relaxed)).wrapping_add(direct.load(Relaxed))
    }

    fn count(&self, adjustment: i64) -> i64 {
        fn total<S: Storage>(shares: &PerCpu<Share, S>) -> i64 {
            let shares = cpus().filter_map(|cpu| shares.try_remote(cpu));
            shares.fold(0, |sum, share| sum.wrapping_add(share.total.read()))
        }
        let in_shares = match &self.shares {
            Shares::Static(shares) => total(shares),
            #[cfg(has_heap)]
            Shares::Boxed(shares) => total(shares),
        };
        adjustment.wrapping_add(in_shares).wrapping_add(self.pool.direct.load(Relaxed))
    }

    fn compare_adjusted(&self, adjustment: i64, limit: i64) -> Ordering {
        let (estimate, error) = (self.estimate(adjustment), self.max_error());
        // Near the ends of the range, the count may have wrapped while the estimate has not.
        match (estimate.checked_sub_unsigned(error), estimate.checked_add_unsigned(error)) {
            (Some(least), Some(most)) if !(least..=most).contains(&limit) => estimate.cmp(&limit),
            _ => self.count(adjustment).cmp(&limit),
        }
    }
}

impl fmt::Debug for Counter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Counter").field("sum", &self.sum()).field("batch", &self.batch).finish()
    }
}
