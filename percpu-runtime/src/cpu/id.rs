//! Naming and listing CPUs.

use core::cmp::Ordering;
use core::fmt;
use core::hash::{Hash, Hasher};
use core::iter::FusedIterator;
use core::panic::{RefUnwindSafe, UnwindSafe};

use crate::backend;
use crate::memory::{self, Area, Areas};

/// A CPU that has an area. It stays valid for ever.
///
/// In a process it may also be a spare area, which stands in for a CPU whose own area is claimed.
///
/// ```
/// use percpu_runtime::{PreemptGuard, cpus};
///
/// let here = PreemptGuard::new().cpu();
/// assert!(cpus().any(|cpu| cpu == here));
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct CpuId(pub(crate) Area);

impl CpuId {
    /// The CPU with this index, if it has an area.
    ///
    /// ```
    /// use percpu_runtime::{CpuId, cpus};
    ///
    /// let first = cpus().next().unwrap();
    /// assert_eq!(CpuId::from_index(first.index()), Some(first));
    /// assert_eq!(CpuId::from_index(usize::MAX), None);
    /// ```
    pub fn from_index(index: usize) -> Option<Self> {
        cpus().find(|cpu| cpu.index() == index)
    }

    /// Its number. On Linux that is the system's, and spares are numbered above all possible CPUs.
    ///
    /// Indices can have gaps, so one may exceed `cpus().count()`.
    #[inline]
    pub fn index(self) -> usize {
        self.0.index()
    }
}

impl Ord for CpuId {
    fn cmp(&self, other: &Self) -> Ordering {
        self.index().cmp(&other.index())
    }
}

impl PartialOrd for CpuId {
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
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CpuId({})", self.index())
    }
}

impl fmt::Display for CpuId {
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
    backend::start();
    Cpus(memory::areas())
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
pub fn online_cpus() -> impl Iterator<Item = CpuId> + Clone {
    cpus().filter(|cpu| backend::is_online(cpu.0))
}
