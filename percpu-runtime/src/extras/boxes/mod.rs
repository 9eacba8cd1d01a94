//! Per-CPU values that are made at run time.

mod blocks;
mod heap;
mod slot;
mod storage;

use core::iter::FusedIterator;
use core::marker::PhantomData;
use core::mem::{self, MaybeUninit};
use core::{fmt, ptr};

use bytemuck::Zeroable;
pub use heap::BoxError;
pub use storage::Boxed;

use crate::api::cpus::{Cpus, cpus};
use crate::api::per_cpu::{PerCpu, Sendable, Value};
use crate::layout::area::CpuId;
use crate::layout::storage::Whole;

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
/// The values of many boxes pack together in each CPU's memory. A copy takes its size, rounded up
/// to 8 bytes, and one flag byte for each 8 of those. A dropped box's memory serves boxes of any
/// size, and a process gives whole free pages back to the system. [`BoxError`] has the limits.
///
/// | Made by | In a process, it takes memory for |
/// | --- | --- |
/// | [`zeroed`](Self::zeroed), [`zeroed_slice`](Self::zeroed_slice) | Only the CPUs that use it |
/// | [`new`](Self::new) or `default`, where the value is small and all zeros | Those, and the flags of each other CPU |
/// | Any other | Each CPU of the machine, even those that the process may not run on |
///
/// # Speed
///
/// With rseq, each area reserves address space for the first 27 MiB of values, whose `this_cpu_*`
/// operations then cost little more than a static's. They take about three times as long on a value
/// that does not fit there or is aligned to more than 128 bytes, and where a tight `RLIMIT_AS` rules
/// the reservation out.
///
/// # Areas that arrive later
///
/// The box keeps its initialiser. A CPU or spare that gets its area later gets its value on first
/// use, on the thread or in the handler that uses it. So if handlers use the box, its initialiser
/// must be fit to run in them; in a kernel that first use may also call the allocator, which rules
/// out NMIs. If two first uses race, the initialiser may run for both, and one value is dropped. A
/// lack of memory then is handled as for any allocation.
///
/// That first use panics if the initialiser needs the very copy that it is making, or if the
/// kernel's allocator does. An allocator should keep its figures in a static.
///
/// # Large values
///
/// [`new`](Self::new) passes each value over the stack of whoever makes it, which for a late area is
/// any user. [`zeroed`](Self::zeroed), [`from_fn`](Self::from_fn) and
/// [`new_in_place`](Self::new_in_place) do not.
///
/// Making or dropping a box takes no guard and no lock.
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
        // SAFETY: the closure writes a whole value to memory for one, and owns all that it uses.
        unsafe { Boxed::new(move |cpu, value: *mut T| value.write(init(cpu))) }.map(Self::of)
    }

    /// Makes a box whose values start as zeros. No initialiser runs.
    ///
    /// In a process, a CPU's copy takes no memory until that is used, and
    /// [`sum`](PerCpu::sum) uses none. [`remote`](PerCpu::remote) and [`iter`](PerCpu::iter) set a flag
    /// for each CPU that they reach, which [`try_remote`](PerCpu::try_remote) does not.
    ///
    /// `Local`, `LocalStack`, `LocalLock`, numbers, atomics, and arrays and tuples of those are
    /// [`Zeroable`]. For a struct of them, add `bytemuck` with its feature `derive`, and write
    /// `#[derive(bytemuck::Zeroable)]`.
    ///
    /// # Panics
    ///
    /// Where [`try_zeroed`](Self::try_zeroed) fails.
    ///
    /// ```
    /// use percpu_runtime::{Local, PerCpuBox};
    ///
    /// let requests = PerCpuBox::<Local<u64>>::zeroed();
    /// requests.this_cpu_inc();
    /// assert_eq!(requests.sum(), 1);
    /// ```
    #[track_caller]
    pub fn zeroed() -> Self
    where
        T: Zeroable + Sendable,
    {
        or_panic(Self::try_zeroed())
    }

    /// As [`zeroed`](Self::zeroed), with the errors of [`try_new`](Self::try_new).
    ///
    /// ```
    /// use percpu_runtime::{BoxError, PerCpuBox};
    ///
    /// assert_eq!(PerCpuBox::<[u8; 200 << 20]>::try_zeroed().err(), Some(BoxError::TooLarge));
    /// ```
    pub fn try_zeroed() -> Result<Self, BoxError>
    where
        T: Zeroable + Sendable,
    {
        // SAFETY: zeros are a valid `T`.
        unsafe { Self::of_zeros(0) }
    }

    /// Makes each CPU's value with all of its bytes zero.
    ///
    /// It is for a type that is not [`Zeroable`]. Unlike [`zeroed`](Self::zeroed), it sets the flag
    /// of each CPU's copy at once.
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
        // SAFETY: zeros are a valid `T`.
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
        // SAFETY: zeros are a valid `T`.
        unsafe { Boxed::empty(0) }?.filled().map(Self::of)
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
        // SAFETY: `init` leaves a valid `T`.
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
        // SAFETY: the closure gets memory for a `T`, leaves one there, and owns all that it uses.
        unsafe { Boxed::new(move |cpu, value: *mut T| init(cpu, &mut *value.cast())) }.map(Self::of)
    }
}

impl<E> PerCpuBox<[E]> {
    /// As [`zeroed`](Self::zeroed), with a length that is chosen at run time.
    ///
    /// # Panics
    ///
    /// Where [`try_zeroed_slice`](Self::try_zeroed_slice) fails.
    ///
    /// ```
    /// use percpu_runtime::{Local, PerCpuBox, field};
    ///
    /// let buckets = PerCpuBox::<[Local<u64>]>::zeroed_slice(12);
    /// field!(buckets[3]).this_cpu_inc();
    /// assert_eq!((buckets.len(), field!(buckets[3]).sum()), (12, 1));
    /// ```
    #[track_caller]
    pub fn zeroed_slice(len: usize) -> Self
    where
        E: Zeroable + Sendable,
    {
        or_panic(Self::try_zeroed_slice(len))
    }

    /// As [`zeroed_slice`](Self::zeroed_slice), with the errors of [`try_new`](PerCpuBox::try_new).
    ///
    /// ```
    /// use percpu_runtime::{BoxError, PerCpuBox};
    ///
    /// assert_eq!(PerCpuBox::<[u64]>::try_zeroed_slice(usize::MAX).err(), Some(BoxError::TooLarge));
    /// ```
    pub fn try_zeroed_slice(len: usize) -> Result<Self, BoxError>
    where
        E: Zeroable + Sendable,
    {
        // SAFETY: zeros are a valid `E`, and so a valid slice.
        unsafe { Self::of_zeros(len) }
    }

    /// The number of elements in each CPU's slice.
    #[inline]
    pub fn len(&self) -> usize {
        self.storage.slice_len()
    }

    /// Whether the slices have no elements.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl<T: Value + ?Sized> PerCpuBox<T> {
    fn of(storage: Boxed<T>) -> Self {
        // SAFETY: the storage holds `T`s.
        unsafe { Self::with_storage(storage) }
    }

    /// # Safety
    ///
    /// Zeros are a valid `T`.
    unsafe fn of_zeros(len: usize) -> Result<Self, BoxError> {
        // SAFETY: zeros are a valid `T`.
        let storage = unsafe { Boxed::empty(len) }?;
        // A kernel's first use may be in a handler, which must not call the allocator.
        if cfg!(bare_metal) { storage.filled() } else { Ok(storage) }.map(Self::of)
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
        /// Drops the elements made so far, if the next one panics.
        struct Made<E>(*mut E, usize);

        impl<E> Drop for Made<E> {
            fn drop(&mut self) {
                // SAFETY: that many elements have been written, and nothing else owns them.
                unsafe { ptr::slice_from_raw_parts_mut(self.0, self.1).drop_in_place() };
            }
        }

        let write = move |cpu, array: *mut [E; N]| {
            let mut made = Made(array.cast::<E>(), 0);
            for index in 0..N {
                // SAFETY: the box gives memory for `N` elements.
                unsafe { made.0.add(index).write(init(cpu, index)) };
                made.1 += 1;
            }
            mem::forget(made);
        };
        // SAFETY: the closure writes each element, and owns all that it uses.
        or_panic(unsafe { Boxed::new(write) }.map(Self::of))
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
pub struct IterMut<'a, T: Value + ?Sized> {
    values: &'a PerCpuBox<T>,
    cpus: Cpus,
    _exclusive: PhantomData<&'a mut T>,
}

impl<'a, T: Value + ?Sized> Iterator for IterMut<'a, T> {
    type Item = &'a mut T;

    fn next(&mut self) -> Option<&'a mut T> {
        // SAFETY: the box is mutably borrowed for `'a`, and each CPU comes once.
        self.cpus.next().map(|cpu| unsafe { &mut *self.values.copy(cpu.0) })
    }
}

impl<T: Value + ?Sized> FusedIterator for IterMut<'_, T> {}

impl<T: Value + ?Sized> fmt::Debug for IterMut<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IterMut").finish_non_exhaustive()
    }
}

impl<'a, T: Value + ?Sized> IntoIterator for &'a mut PerCpuBox<T> {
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
