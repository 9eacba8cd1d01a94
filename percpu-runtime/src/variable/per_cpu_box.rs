//! Per-CPU values that are made at run time.

use core::fmt;
use core::iter::FusedIterator;
use core::marker::PhantomData;
use core::mem::MaybeUninit;

use super::bounds::Sendable;
use super::per_cpu::PerCpu;
use super::storage::Boxed;
use super::storage::heap::BoxError;
use super::storage::heap::init::{ByElement, ByValue, InPlace};
use crate::cpu::id::{CpuId, Cpus, cpus};
use crate::memory::Area;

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
/// of memory then is handled as for any allocation. A use that overlaps another first use, or in a
/// kernel more of them than CPUs plus 16, runs the initialiser inside a
/// [`PreemptGuard`](crate::PreemptGuard).
///
/// That first use panics if the initialiser needs the very copy that it is making, or if the
/// kernel's allocator does. An allocator should keep its figures in a static.
///
/// # Large values
///
/// [`new`](Self::new) passes each value over the stack of whoever makes it, which for a late area is
/// any user. [`from_fn`](Self::from_fn), [`new_zeroed`](Self::new_zeroed) and
/// [`new_in_place`](Self::new_in_place) do not.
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
        or_panic(Self::try_new(init))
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
        Boxed::new(ByValue(init)).map(Self::of)
    }

    /// Makes each CPU's value with all of its bytes zero.
    ///
    /// In a process, its pages take no memory until they are written, unless the box gets the slot
    /// of a dropped one.
    ///
    /// # Safety
    ///
    /// Zeros are a valid `T`, as they are for numbers, a [`Local`](crate::Local) and arrays of those.
    ///
    /// # Panics
    ///
    /// Where [`try_new_zeroed`](Self::try_new_zeroed) fails.
    ///
    /// ```
    /// use percpu_runtime::{Local, PerCpuBox, field};
    ///
    /// // SAFETY: zeros are a valid `Local`.
    /// let histogram = unsafe { PerCpuBox::<[Local<u64>; 1 << 16]>::new_zeroed() };
    /// field!(histogram[700]).this_cpu_inc();
    /// assert_eq!(field!(histogram[700]).sum(), 1);
    /// ```
    #[track_caller]
    pub unsafe fn new_zeroed() -> Self
    where
        T: Sendable,
    {
        // SAFETY: the terms are the same.
        or_panic(unsafe { Self::try_new_zeroed() })
    }

    /// As [`new_zeroed`](Self::new_zeroed), with the errors of [`try_new`](Self::try_new).
    ///
    /// # Safety
    ///
    /// Zeros are a valid `T`.
    ///
    /// ```
    /// use percpu_runtime::{BoxError, PerCpuBox};
    ///
    /// // SAFETY: zeros are valid bytes.
    /// let huge = unsafe { PerCpuBox::<[u8; 200 << 20]>::try_new_zeroed() };
    /// assert_eq!(huge.err(), Some(BoxError::TooLarge));
    /// ```
    pub unsafe fn try_new_zeroed() -> Result<Self, BoxError>
    where
        T: Sendable,
    {
        // SAFETY: the caller says that zeros are a valid `T`.
        unsafe { Boxed::with_init(None) }.map(Self::of)
    }

    /// Has `init` write each CPU's value into memory that is not on the stack, if it is large.
    ///
    /// The value may be moved afterwards. If `init` panics, what it has written is forgotten.
    ///
    /// # Safety
    ///
    /// Each time that `init` returns, it has left a valid `T`.
    ///
    /// # Panics
    ///
    /// Where [`try_new_in_place`](Self::try_new_in_place) fails.
    ///
    /// ```
    /// use core::mem::MaybeUninit;
    /// use percpu_runtime::PerCpuBox;
    ///
    /// const POISON: u8 = 0x5a;
    /// type Stack = [u8; 1 << 20];
    ///
    /// // SAFETY: the closure writes each byte.
    /// let stacks = unsafe {
    ///     PerCpuBox::new_in_place(|_cpu, stack: &mut MaybeUninit<Stack>| {
    ///         stack.as_mut_ptr().write_bytes(POISON, 1);
    ///     })
    /// };
    /// assert!(stacks.iter().all(|stack| stack[4096] == POISON));
    /// ```
    #[track_caller]
    pub unsafe fn new_in_place(
        init: impl Fn(CpuId, &mut MaybeUninit<T>) + Send + Sync + 'static,
    ) -> Self
    where
        T: Sendable,
    {
        // SAFETY: the terms are the same.
        or_panic(unsafe { Self::try_new_in_place(init) })
    }

    /// As [`new_in_place`](Self::new_in_place), with the errors of [`try_new`](Self::try_new).
    ///
    /// # Safety
    ///
    /// Each time that `init` returns, it has left a valid `T`.
    ///
    /// ```
    /// use percpu_runtime::PerCpuBox;
    ///
    /// // SAFETY: the closure writes the whole value.
    /// let ids = unsafe { PerCpuBox::try_new_in_place(|cpu, id| _ = id.write(cpu.index())) }?;
    /// assert!(ids.iter().is_sorted());
    /// # Ok::<(), percpu_runtime::BoxError>(())
    /// ```
    pub unsafe fn try_new_in_place(
        init: impl Fn(CpuId, &mut MaybeUninit<T>) + Send + Sync + 'static,
    ) -> Result<Self, BoxError>
    where
        T: Sendable,
    {
        // SAFETY: the terms are the same.
        Boxed::new(unsafe { InPlace::new(init) }).map(Self::of)
    }

    fn of(storage: Boxed<T>) -> Self {
        // SAFETY: the storage holds `T`s.
        unsafe { Self::with_storage(storage) }
    }

    /// The copy in `area`, unless it is missing and cannot be made now: memory is short, or a copy
    /// is being made, perhaps by the caller's own caller. It never recurses and never fails.
    #[inline]
    #[allow(dead_code, reason = "only a `Counter` needs it, and some targets have none")]
    pub(crate) fn try_locate(&self, area: Area) -> Option<&T>
    where
        T: Sync,
    {
        // SAFETY: the copy lives as long as `self`, and a `&mut` to it needs a `&mut self`.
        super::storage::try_locate(&self.storage, area).map(|copy| unsafe { &*copy.cast() })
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

impl<E: Sendable, const N: usize> PerCpuBox<[E; N]> {
    /// Makes each CPU's array in place, one element at a time, from the CPU and the index.
    ///
    /// # Panics
    ///
    /// As [`new`](Self::new) does.
    ///
    /// ```
    /// use percpu_runtime::{Local, PerCpuBox, field};
    ///
    /// let minima = PerCpuBox::<[_; 1 << 16]>::from_fn(|_cpu, _index| Local::new(u64::MAX));
    /// field!(minima[700]).this_cpu_update(|old| old.min(12));
    /// assert_eq!(field!(minima[700]).iter().map(Local::read).min(), Some(12));
    /// ```
    #[track_caller]
    pub fn from_fn(init: impl Fn(CpuId, usize) -> E + Send + Sync + 'static) -> Self {
        or_panic(Boxed::new(ByElement(init)).map(Self::of))
    }
}

#[track_caller]
fn or_panic<T>(made: Result<T, BoxError>) -> T {
    match made {
        Ok(made) => made,
        Err(error) => panic!("{error}"),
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
