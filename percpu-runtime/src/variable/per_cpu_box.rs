//! Per-CPU values that are made at run time.

use core::fmt;
use core::iter::FusedIterator;
use core::marker::PhantomData;

use super::bounds::Sendable;
use super::per_cpu::PerCpu;
use super::storage::Boxed;
use super::storage::heap::BoxError;
use crate::cpu::id::{CpuId, Cpus, cpus};

/// A per-CPU value that is made at run time: Linux's `alloc_percpu`.
///
/// It has the methods of [`PerCpu`], and works with [`field!`](crate::field). Dropping it drops
/// each CPU's value.
///
/// ```
/// use percpu_runtime::{Local, PerCpuBox};
///
/// let requests = PerCpuBox::new(|_cpu| Local::new(0u64));
/// std::thread::scope(|threads| {
///     threads.spawn(|| requests.this_cpu_inc());
///     threads.spawn(|| requests.this_cpu_inc());
/// });
/// assert_eq!(requests.sum(), 2);
/// ```
///
/// # Memory
///
/// The values of many boxes pack together in each CPU's memory. A value takes its size, rounded up
/// to 8 bytes or by at most a sixteenth, and one flag byte for each 8 of those. A dropped box's
/// slot goes to the next box of that size, and is not given back to the system. [`BoxError`] has
/// the limits.
///
/// # Areas that arrive later
///
/// The box keeps its initialiser. A CPU or spare that gets its area later gets its value on first
/// use, on the thread or in the handler that uses it. So if handlers use the box, its initialiser
/// must be fit to run in them; in a kernel that first use may also call the allocator, which rules
/// out NMIs. If two first uses race, the initialiser runs for both and one value is dropped. A lack
/// of memory then is handled as for any allocation.
///
/// Making or dropping a box takes an [`IrqGuard`](crate::IrqGuard).
#[doc(alias = "alloc_percpu")]
pub type PerCpuBox<T> = PerCpu<T, Boxed<T>>;

impl<T> PerCpuBox<T> {
    /// Makes a value for each CPU with `init`.
    ///
    /// # Panics
    ///
    /// Where [`try_new`](Self::try_new) fails. If `init` panics, the values made so far are dropped.
    #[track_caller]
    pub fn new(init: impl Fn(CpuId) -> T + Send + Sync + 'static) -> Self
    where
        T: Sendable,
    {
        match Self::try_new(init) {
            Ok(this) => this,
            Err(error) => panic!("{error}"),
        }
    }

    /// Makes a value for each CPU with `init`.
    ///
    /// # Errors
    ///
    /// Memory is short, or a limit is reached. The values made so far are dropped.
    ///
    /// ```
    /// use percpu_runtime::{BoxError, PerCpuBox};
    ///
    /// #[repr(align(8192))]
    /// struct Stack;
    ///
    /// assert_eq!(PerCpuBox::try_new(|_| Stack).err(), Some(BoxError::TooAligned));
    /// ```
    pub fn try_new(init: impl Fn(CpuId) -> T + Send + Sync + 'static) -> Result<Self, BoxError>
    where
        T: Sendable,
    {
        // SAFETY: the storage holds `T`s.
        Boxed::new(init).map(|storage| unsafe { Self::with_storage(storage) })
    }

    /// The value of one CPU. A `&mut` proves that no CPU is using it.
    ///
    /// ```
    /// use percpu_runtime::{PerCpuBox, cpus};
    ///
    /// let mut weights = PerCpuBox::new(|_| 1);
    /// let first = cpus().next().unwrap();
    /// *weights.get_mut(first) = 5;
    /// assert_eq!(*weights.remote(first), 5);
    /// ```
    pub fn get_mut(&mut self, cpu: CpuId) -> &mut T {
        // SAFETY: each reference to a copy borrows the box.
        unsafe { &mut *self.copy(cpu.0) }
    }

    /// The values of all [`cpus`], in their order.
    ///
    /// ```
    /// use core::cell::RefCell;
    /// use percpu_runtime::PerCpuBox;
    ///
    /// let mut batches = PerCpuBox::new(|_| RefCell::new(Vec::new()));
    /// batches.with_borrow_mut(|batch| batch.push("job"));
    /// let all: Vec<_> = batches.iter_mut().flat_map(|batch| batch.get_mut().drain(..)).collect();
    /// assert_eq!(all, ["job"]);
    /// ```
    pub fn iter_mut(&mut self) -> IterMut<'_, T> {
        IterMut { values: self, cpus: cpus(), _exclusive: PhantomData }
    }
}

impl<T: Default + Send> Default for PerCpuBox<T> {
    #[track_caller]
    fn default() -> Self {
        Self::new(|_| T::default())
    }
}

/// The iterator that [`PerCpuBox::iter_mut`] returns.
#[must_use = "iterators do nothing unless consumed"]
pub struct IterMut<'a, T> {
    values: &'a PerCpuBox<T>,
    cpus: Cpus,
    _exclusive: PhantomData<&'a mut T>,
}

impl<'a, T> Iterator for IterMut<'a, T> {
    type Item = &'a mut T;

    fn next(&mut self) -> Option<&'a mut T> {
        // SAFETY: the box is mutably borrowed for `'a`, and each CPU comes once.
        self.cpus.next().map(|cpu| unsafe { &mut *self.values.copy(cpu.0) })
    }
}

impl<T> FusedIterator for IterMut<'_, T> {}

impl<T> fmt::Debug for IterMut<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IterMut").finish_non_exhaustive()
    }
}

impl<'a, T> IntoIterator for &'a mut PerCpuBox<T> {
    type Item = &'a mut T;
    type IntoIter = IterMut<'a, T>;

    fn into_iter(self) -> IterMut<'a, T> {
        self.iter_mut()
    }
}

/// Moves the values of all [`cpus`] out of a [`PerCpuBox`], in their order.
///
/// ```
/// use percpu_runtime::{PerCpuBox, cpus};
///
/// let names: Vec<String> = PerCpuBox::new(|cpu| format!("cpu{cpu}")).into_iter().collect();
/// assert_eq!(names.len(), cpus().count());
/// ```
#[derive(Debug)]
#[must_use = "iterators do nothing unless consumed"]
pub struct IntoIter<T> {
    values: Boxed<T>,
    cpus: Cpus,
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.cpus.next().map(|cpu| self.values.take(cpu.0))
    }
}

impl<T> FusedIterator for IntoIter<T> {}

impl<T> IntoIterator for PerCpuBox<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter { values: self.storage, cpus: cpus() }
    }
}
