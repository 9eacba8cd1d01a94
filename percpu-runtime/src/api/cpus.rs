//! Naming and listing CPUs.

use core::cmp::Ordering;
use core::fmt;
use core::hash::{Hash, Hasher};
use core::iter::FusedIterator;
use core::panic::{RefUnwindSafe, UnwindSafe};

use crate::backend;
use crate::layout::area::CpuId;
use crate::layout::table::{self, Areas};

impl CpuId {
    /// The CPU with this index, if it has an area. It takes constant time.
    ///
    /// ```
    /// use percpu_runtime::{CpuId, cpus};
    ///
    /// let first = cpus().next().unwrap();
    /// assert_eq!(CpuId::from_index(first.index()), Some(first));
    /// assert_eq!(CpuId::from_index(usize::MAX), None);
    /// ```
    #[inline]
    pub fn from_index(index: usize) -> Option<Self> {
        crate::layout::link::note_user();
        backend::start();
        table::area_at(index).map(Self)
    }

    /// Its number. On Linux that is the system's, and spares are numbered above all possible CPUs.
    ///
    /// Indices can have gaps, so one may exceed `cpus().count()`.
    #[inline]
    pub fn index(self) -> usize {
        self.0.index()
    }

    /// Whether this is a spare area, and no CPU of the machine. A kernel has no spares.
    ///
    /// ```
    /// assert!(percpu_runtime::online_cpus().all(|cpu| !cpu.is_spare()));
    /// ```
    #[inline]
    pub fn is_spare(self) -> bool {
        self.0.home().is_some()
    }

    /// The CPU that a spare stands in for. Any other CPU is its own home, so a home is never a spare.
    ///
    /// Group by it to report figures for each real CPU. Where the system names a CPU that it did
    /// not list as possible, that CPU's spares belong to the first one.
    ///
    /// ```
    /// use std::collections::BTreeMap;
    /// use percpu_runtime::{Local, cpus, per_cpu};
    ///
    /// #[per_cpu]
    /// static REQUESTS: Local<u64> = Local::new(0);
    ///
    /// REQUESTS.this_cpu_inc();
    /// let mut by_cpu = BTreeMap::new();
    /// for cpu in cpus() {
    ///     *by_cpu.entry(cpu.home()).or_insert(0) += REQUESTS.remote(cpu).read();
    /// }
    /// assert_eq!(by_cpu.values().sum::<u64>(), 1);
    /// ```
    #[inline]
    #[must_use]
    pub fn home(self) -> Self {
        self.0.home().map_or(self, Self)
    }
}

impl Ord for CpuId {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.index().cmp(&other.index())
    }
}

impl PartialOrd for CpuId {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for CpuId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.index().hash(state);
    }
}

impl fmt::Debug for CpuId {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CpuId({})", self.index())
    }
}

impl fmt::Display for CpuId {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.index().fmt(f)
    }
}

impl UnwindSafe for CpuId {}
impl RefUnwindSafe for CpuId {}

/// The iterator that [`cpus`] returns.
#[derive(Clone, Debug)]
#[must_use = "iterators do nothing unless consumed"]
pub struct Cpus(Areas);

impl Iterator for Cpus {
    type Item = CpuId;

    #[inline]
    fn next(&mut self) -> Option<CpuId> {
        self.0.next().map(CpuId)
    }

    #[inline]
    fn fold<B, F: FnMut(B, CpuId) -> B>(self, init: B, f: F) -> B {
        self.0.map(CpuId).fold(init, f)
    }
}

impl FusedIterator for Cpus {}

/// Each CPU that has an area, by rising index.
///
/// Offline CPUs and spares are included, so a sum over it misses nothing. The list can grow.
///
/// ```
/// assert!(percpu_runtime::cpus().is_sorted());
/// ```
#[doc(alias = "for_each_possible_cpu")]
#[inline]
pub fn cpus() -> Cpus {
    crate::layout::link::note_user();
    backend::start();
    Cpus(table::areas())
}

/// The CPUs that are running, by rising index.
///
/// A process cannot follow hotplug, so there it is [`cpus`] without the spares.
///
/// ```
/// use percpu_runtime::{cpus, online_cpus};
///
/// assert!((1..=cpus().count()).contains(&online_cpus().count()));
/// ```
#[doc(alias = "for_each_online_cpu")]
#[inline]
pub fn online_cpus() -> impl Iterator<Item = CpuId> + Clone {
    cpus().filter(|cpu| backend::is_online(cpu.0))
}
