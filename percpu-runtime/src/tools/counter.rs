//! Linux's `percpu_counter`.
//!
//! Each CPU keeps a running total that is never reset, so the exact sum needs no lock. It also
//! keeps how much of that it has published to the shared estimate.

use crate::word::atomic::AtomicI64;
use crate::word::atomic::Ordering::Relaxed;
use core::cmp::Ordering;
use core::fmt;

use crate::cpu::id::cpus;
use crate::cpu::preempt_guard::PreemptGuard;
use crate::local::handle::LocalRef;
use crate::local::word::Local;
use crate::variable::per_cpu::PerCpu;
#[cfg(has_heap)]
use crate::variable::per_cpu_box::PerCpuBox;
#[cfg(has_heap)]
use crate::variable::storage::heap::BoxError;
use crate::{field, memory};

/// A count with cheap updates, a cheap approximate read and an exact sum.
///
/// A CPU touches the shared estimate only once its own count has moved by a whole batch. Handlers
/// may add, but in a kernel only a static counter suits an NMI. Arithmetic wraps. [`define_counter!`](crate::define_counter) makes a static
/// one.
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
    estimate: Estimate,
}

/// It has its own line, so that publishing does not take the other fields from each CPU's cache.
#[repr(align(64))]
struct Estimate(AtomicI64);

enum Shares {
    Static(&'static PerCpu<Share>),
    #[cfg(has_heap)]
    Boxed(PerCpuBox<Share>),
}

/// One CPU's part of a counter.
#[derive(Debug, Default)]
pub struct Share {
    total: Local<i64>,
    published: Local<i64>,
}

impl Share {
    /// The part of a CPU that has counted nothing.
    pub const fn zero() -> Self {
        Self { total: Local::new(0), published: Local::new(0) }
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
                static $name: $crate::__private::Share = $crate::__private::Share::zero();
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
        Self::with(batch, Shares::Boxed(PerCpuBox::default()))
    }

    /// Makes a counter at zero.
    ///
    /// # Errors
    ///
    /// There is no memory for it.
    #[cfg(has_heap)]
    pub fn try_new(batch: u32) -> Result<Self, BoxError> {
        Ok(Self::with(batch, Shares::Boxed(PerCpuBox::try_new(|_| Share::zero())?)))
    }

    #[doc(hidden)]
    pub const fn __with_shares(batch: u32, shares: &'static PerCpu<Share>) -> Self {
        Self::with(batch, Shares::Static(shares))
    }

    const fn with(batch: u32, shares: Shares) -> Self {
        let batch = if batch == 0 { 1 } else { batch };
        Self { batch, shares, estimate: Estimate(AtomicI64::new(0)) }
    }

    /// Adds `amount`, which may be negative.
    #[inline]
    pub fn add(&self, amount: i64) {
        let guard = PreemptGuard::new();
        let share = match &self.shares {
            Shares::Static(shares) => shares.local(&guard),
            #[cfg(has_heap)]
            Shares::Boxed(shares) => shares.local(&guard),
        };
        let total = field!(share.total).add_return(amount);
        if self.is_a_batch(total.wrapping_sub(share.published.read())) {
            self.publish(share);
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

    #[inline]
    fn is_a_batch(&self, unpublished: i64) -> bool {
        unpublished.unsigned_abs() >= u64::from(self.batch)
    }

    /// A handler may add and publish at any point here, so this loops until nothing is due.
    #[cold]
    fn publish(&self, share: LocalRef<'_, Share>) {
        loop {
            let (published, total) = (share.published.read(), share.total.read());
            let due = total.wrapping_sub(published);
            if !self.is_a_batch(due) {
                return;
            }
            if field!(share.published).cmpxchg(published, total) == published {
                self.estimate.0.fetch_add(due, Relaxed);
            }
        }
    }

    /// The count, to within [`max_error`](Self::max_error), from one load.
    #[doc(alias = "percpu_counter_read")]
    #[inline]
    pub fn approximate(&self) -> i64 {
        self.estimate.0.load(Relaxed)
    }

    /// How far [`approximate`](Self::approximate) can be from [`sum`](Self::sum): one less than
    /// the batch, for each of the [`cpus`].
    ///
    /// Each `add` that has not yet returned can widen the gap by its amount and a batch.
    #[inline]
    pub fn max_error(&self) -> u64 {
        crate::backend::start();
        u64::from(self.batch - 1) * memory::area_count() as u64
    }

    /// The exact count of all changes that happened before the call. It reads each CPU's part.
    #[doc(alias = "percpu_counter_sum")]
    pub fn sum(&self) -> i64 {
        let shares = cpus().filter_map(|cpu| match &self.shares {
            Shares::Static(shares) => shares.try_remote(cpu),
            #[cfg(has_heap)]
            Shares::Boxed(shares) => shares.try_remote(cpu),
        });
        shares.fold(0, |sum, share| sum.wrapping_add(share.total.read()))
    }

    /// Compares the count with `limit`. It sums only if the estimate is too close to tell.
    #[doc(alias = "percpu_counter_compare")]
    pub fn compare(&self, limit: i64) -> Ordering {
        let (estimate, error) = (self.approximate(), self.max_error());
        // Near the ends of the range, the count may have wrapped while the estimate has not.
        match (estimate.checked_sub_unsigned(error), estimate.checked_add_unsigned(error)) {
            (Some(least), Some(most)) if !(least..=most).contains(&limit) => estimate.cmp(&limit),
            _ => self.sum().cmp(&limit),
        }
    }
}

impl fmt::Debug for Counter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Counter").field("sum", &self.sum()).field("batch", &self.batch).finish()
    }
}
