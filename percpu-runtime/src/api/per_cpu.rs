//! The type of each per-CPU value, and its accessors.

use core::alloc::Layout;
use core::fmt;
use core::iter::FusedIterator;
use core::marker::PhantomData;
use core::panic::{RefUnwindSafe, UnwindSafe};

use super::cpus::{Cpus, cpus};
use super::declaration::Static;
use super::guards::{IrqGuard, PreemptGuard};
use super::local::LocalRef;
use crate::backend;
use crate::layout::area::{Area, CpuId};
use crate::layout::storage::{self, Storage, Whole};

/// A value of which each CPU has its own copy.
///
/// [`#[per_cpu]`](crate::per_cpu) makes a static of this type. `S` says where the copies are
/// kept. Lazy statics, boxes and fields differ only in `S`, and have the same methods.
///
/// ```
/// use percpu_runtime::{Local, PerCpu, PerCpuBox, Storage, per_cpu};
///
/// fn count<S: Storage + ?Sized>(events: &PerCpu<Local<u64>, S>) -> u64 {
///     events.this_cpu_inc();
///     events.sum()
/// }
///
/// #[per_cpu]
/// static EVENTS: Local<u64> = Local::new(0);
///
/// assert_eq!(count(&EVENTS), 1);
/// assert_eq!(count(&PerCpuBox::new(|_| Local::new(0))), 1);
/// ```
#[repr(transparent)]
pub struct PerCpu<T: ?Sized, S: ?Sized = Static<T>> {
    /// Invariant, as the copies can be changed through a shared reference.
    _value: PhantomData<fn(*mut T)>,
    /// Locates copies of a `T`.
    pub(crate) storage: S,
}

impl<T: ?Sized, S> PerCpu<T, S> {
    /// # Safety
    ///
    /// The copies that `storage` locates are `T`s.
    pub(crate) const unsafe fn with_storage(storage: S) -> Self {
        Self { _value: PhantomData, storage }
    }
}

impl<T: Value + ?Sized, S: Storage + ?Sized> PerCpu<T, S> {
    /// The copy of the guard's CPU, as its owner.
    ///
    /// Handlers can still reach the same copy, so `T` must be `Sync`.
    ///
    /// ```
    /// use percpu_runtime::{Local, PreemptGuard, per_cpu};
    ///
    /// #[per_cpu]
    /// static SEQUENCE: Local<u32> = Local::new(0);
    ///
    /// let id = PreemptGuard::scope(|guard| (guard.cpu(), SEQUENCE.local(guard).inc_return()));
    /// assert_eq!(id.1, 1);
    /// ```
    #[doc(alias = "get_cpu_var", alias = "get_cpu_ptr")]
    #[inline]
    pub fn local<'g>(&'g self, guard: &'g PreemptGuard) -> LocalRef<'g, T>
    where
        T: Shareable,
    {
        // SAFETY: the copy belongs to the area that the guard owns.
        unsafe { LocalRef::new(self.shared(guard.area())) }
    }

    /// The copy of the guard's CPU, for a type such as `Cell` or `RefCell` that is not `Sync`.
    ///
    /// ```
    /// use core::cell::RefCell;
    /// use percpu_runtime::{IrqGuard, per_cpu};
    ///
    /// #[per_cpu]
    /// static QUEUE: RefCell<Vec<u32>> = RefCell::new(Vec::new());
    ///
    /// let guard = IrqGuard::new();
    /// QUEUE.borrow(&guard).borrow_mut().push(1);
    /// assert_eq!(*QUEUE.borrow(&guard).borrow(), [1]);
    /// ```
    #[inline]
    pub fn borrow<'g>(&'g self, guard: &'g IrqGuard) -> &'g T
    where
        T: Sendable,
    {
        // SAFETY: if `T` is `Sync`, sharing is harmless. If not, this is the only accessor. The
        // guard keeps tasks and handlers out, the reference cannot leave the thread, and `T: Send`
        // lets the next owner have the value.
        unsafe { &*self.copy(guard.masked_area()) }
    }

    /// Calls `f` with this CPU's copy, inside an [`IrqGuard`] of its own.
    ///
    /// ```
    /// use core::cell::Cell;
    /// use percpu_runtime::per_cpu;
    ///
    /// #[per_cpu]
    /// static SEED: Cell<u32> = Cell::new(1);
    ///
    /// assert_eq!(SEED.with(|seed| seed.replace(seed.get() * 3)), 1);
    /// ```
    #[inline]
    pub fn with<R>(&self, f: impl FnOnce(&T) -> R) -> R
    where
        T: Sendable,
    {
        IrqGuard::scope(|guard| f(self.borrow(guard)))
    }

    /// The copy of any CPU, with no guard. Through it, a [`Local`](crate::Local) can only be read.
    ///
    /// A CPU or spare that gets its area later starts from the initial value, and so misses what
    /// was written to each copy before. To tell all CPUs something, keep it in one shared static,
    /// and keep for each CPU only how much of it that CPU has seen:
    ///
    /// ```
    /// use core::sync::atomic::{AtomicU64, Ordering};
    /// use percpu_runtime::{Local, PreemptGuard, cpus, per_cpu};
    ///
    /// static FLUSHES_ASKED: AtomicU64 = AtomicU64::new(0);
    /// #[per_cpu]
    /// static FLUSHES_SEEN: Local<u64> = Local::new(0);
    ///
    /// fn must_flush(guard: &PreemptGuard) -> bool {
    ///     let asked = FLUSHES_ASKED.load(Ordering::Acquire);
    ///     FLUSHES_SEEN.local(guard).xchg(asked) != asked
    /// }
    ///
    /// FLUSHES_ASKED.fetch_add(1, Ordering::Release);
    /// assert!(PreemptGuard::scope(must_flush));
    /// assert_eq!(cpus().filter(|&cpu| FLUSHES_SEEN.remote(cpu).read() == 1).count(), 1);
    /// ```
    #[inline]
    pub fn remote(&self, cpu: CpuId) -> &T
    where
        T: Shareable,
    {
        self.shared(cpu.0)
    }

    /// As [`remote`](Self::remote), but gives `None` where that would have to make the copy: a lazy
    /// one, or a box's in an area that came later. In a process, a zeroed box also makes each copy on
    /// its first use.
    ///
    /// ```
    /// use percpu_runtime::{cpus, per_cpu};
    ///
    /// #[per_cpu(lazy)]
    /// static BUFFER: Vec<u8> = vec![0; 1 << 20];
    ///
    /// BUFFER.with(|_| ());
    /// assert_eq!(cpus().filter_map(|cpu| BUFFER.try_remote(cpu)).count(), 1);
    /// ```
    #[inline]
    pub fn try_remote(&self, cpu: CpuId) -> Option<&T>
    where
        T: Shareable,
    {
        // SAFETY: the copy lives as long as `self`, and a `&mut` to it needs a `&mut self`.
        storage::find(&self.storage, cpu.0).map(|copy| unsafe { &*self.typed(copy) })
    }

    /// The copies of all [`cpus`], in their order.
    ///
    /// ```
    /// use percpu_runtime::{Local, per_cpu};
    ///
    /// #[per_cpu]
    /// static PEAK: Local<u32> = Local::new(0);
    ///
    /// PEAK.this_cpu_write(40);
    /// assert_eq!(PEAK.iter().map(Local::read).max(), Some(40));
    /// ```
    pub fn iter(&self) -> Iter<'_, T, S>
    where
        T: Shareable,
    {
        Iter { values: self, cpus: cpus() }
    }

    /// The address of this CPU's copy, for any `T` and with no guard.
    ///
    /// It is for code that has its own rules: a run queue that is borrowed across a task switch,
    /// or a table that the processor is given by address. Inside a guard it is the guard's CPU's
    /// copy. Outside, the task may be on another CPU by the time that the call returns.
    ///
    /// The copy is initialised, and stays in place for as long as the variable lives. Only the
    /// first use of a lazy copy takes a guard.
    ///
    /// # Using the pointer
    ///
    /// The caller answers for all that a guard and the bounds of the safe accessors would:
    ///
    /// - Rust's rules for references hold against all other users of the copy: its CPU's tasks and
    ///   handlers, and, if `T` is `Sync`, any CPU that calls [`remote`](Self::remote).
    /// - A [`Local`](crate::Local) is written only by its CPU's owner.
    /// - A `T` that is not `Send` is fit for each task that gets to use it.
    ///
    /// In a process, only a guard makes a thread the owner. Pinning it to a CPU does not.
    ///
    /// ```
    /// use percpu_runtime::{PreemptGuard, per_cpu};
    ///
    /// #[per_cpu]
    /// static TABLE: [u64; 2] = [0; 2];
    ///
    /// let guard = PreemptGuard::new();
    /// // SAFETY: the guard keeps other tasks out, and no handler or other CPU uses the table.
    /// unsafe { (*TABLE.this_cpu_ptr())[1] = 7 };
    /// assert_eq!(TABLE.this_cpu_ptr(), TABLE.per_cpu_ptr(guard.cpu()));
    /// assert_eq!(*TABLE.local(&guard), [0, 7]);
    /// ```
    #[doc(alias = "raw_cpu_ptr", alias = "current_ptr")]
    #[inline]
    pub fn this_cpu_ptr(&self) -> *mut T {
        self.copy(backend::current_area())
    }

    /// The address of any CPU's copy. [`this_cpu_ptr`](Self::this_cpu_ptr) says when using it is
    /// sound.
    ///
    /// ```
    /// use percpu_runtime::{cpus, per_cpu};
    ///
    /// #[per_cpu]
    /// static STACK: [u8; 64] = [0; 64];
    ///
    /// for cpu in cpus() {
    ///     println!("CPU {cpu}'s stack is at {:p}", STACK.per_cpu_ptr(cpu));
    /// }
    /// ```
    #[doc(alias = "remote_ptr")]
    #[inline]
    pub fn per_cpu_ptr(&self, cpu: CpuId) -> *mut T {
        self.copy(cpu.0)
    }

    #[inline]
    pub(crate) fn shared(&self, area: Area) -> &T
    where
        T: Sync,
    {
        // SAFETY: the copy lives as long as `self`, and a `&mut` to it needs a `&mut self`.
        unsafe { &*self.copy(area) }
    }

    /// The initialised copy in `area`.
    #[inline]
    pub(crate) fn copy(&self, area: Area) -> *mut T {
        self.typed(storage::locate(&self.storage, area))
    }

    /// The `T` that starts at `address`.
    #[inline(always)]
    pub(crate) fn typed(&self, address: *mut u8) -> *mut T {
        T::__at(address, self.storage.__split().0.slice_len())
    }
}

/// Shows each CPU's copy, and runs no initialiser.
impl<T: fmt::Debug + Sync + Value + ?Sized, S: Storage + ?Sized> fmt::Debug for PerCpu<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("PerCpu ")?;
        let mut map = f.debug_map();
        for cpu in cpus() {
            map.key(&format_args!("{cpu}"));
            match self.try_remote(cpu) {
                Some(copy) => map.value(&copy),
                None => map.value(&format_args!("<uninit>")),
            };
        }
        map.finish()
    }
}

impl<T: UnwindSafe + ?Sized, S: ?Sized> UnwindSafe for PerCpu<T, S> {}
impl<T: RefUnwindSafe + ?Sized, S: ?Sized> RefUnwindSafe for PerCpu<T, S> {}

/// The iterator that [`PerCpu::iter`] returns.
#[must_use = "iterators do nothing unless consumed"]
pub struct Iter<'a, T: ?Sized, S: ?Sized = Static<T>> {
    values: &'a PerCpu<T, S>,
    cpus: Cpus,
}

impl<'a, T: Sync + Value + ?Sized, S: Storage + ?Sized> Iterator for Iter<'a, T, S> {
    type Item = &'a T;

    #[inline]
    fn next(&mut self) -> Option<&'a T> {
        self.cpus.next().map(|cpu| self.values.remote(cpu))
    }

    #[inline]
    fn fold<B, F: FnMut(B, &'a T) -> B>(self, init: B, f: F) -> B {
        self.cpus.map(|cpu| self.values.remote(cpu)).fold(init, f)
    }
}

impl<T: Sync + Value + ?Sized, S: Storage + ?Sized> FusedIterator for Iter<'_, T, S> {}

impl<T: ?Sized, S: ?Sized> Clone for Iter<'_, T, S> {
    fn clone(&self) -> Self {
        Self { values: self.values, cpus: self.cpus.clone() }
    }
}

impl<T: ?Sized, S: ?Sized> fmt::Debug for Iter<'_, T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<'a, T: Shareable + Value + ?Sized, S: Storage + ?Sized> IntoIterator for &'a PerCpu<T, S> {
    type Item = &'a T;
    type IntoIter = Iter<'a, T, S>;

    fn into_iter(self) -> Iter<'a, T, S> {
        self.iter()
    }
}

/// What a [`PerCpu`] can hold: any sized type, or a slice. The trait is sealed.
#[diagnostic::on_unimplemented(
    message = "a per-CPU value is of a sized type or a slice, not a `{Self}`"
)]
pub trait Value {
    /// The value at `address`, which has `len` elements if it is a slice.
    #[doc(hidden)]
    fn __at(address: *mut u8, len: usize) -> *mut Self;

    /// The layout of such a value, unless it is larger than any can be.
    #[doc(hidden)]
    fn __layout(len: usize) -> Option<Layout>;
}

impl<T> Value for T {
    #[inline(always)]
    fn __at(address: *mut u8, _: usize) -> *mut T {
        address.cast()
    }

    #[inline]
    fn __layout(_: usize) -> Option<Layout> {
        Some(Layout::new::<T>())
    }
}

impl<T> Value for [T] {
    #[inline(always)]
    fn __at(address: *mut u8, len: usize) -> *mut [T] {
        core::ptr::slice_from_raw_parts_mut(address.cast(), len)
    }

    #[inline]
    fn __layout(len: usize) -> Option<Layout> {
        Layout::array::<T>(len).ok()
    }
}

// `Sync` and `Send` under other names, so that a failed bound can name the right accessor.

/// A type that handlers and other CPUs may use at the same time: any `Sync` type.
///
/// Write `T: Sync` in generic code. This name only improves the compiler's message.
#[diagnostic::on_unimplemented(
    message = "a per-CPU `{Self}` cannot be shared with handlers or other CPUs",
    label = "`{Self}` is not `Sync`",
    note = "for a `Cell` or a `RefCell`, use `borrow(&IrqGuard::new())` or `with(|value| ...)`",
    note = "to change a value under a `PreemptGuard`, declare it as a `Local` or a `LocalLock`",
    note = "to reach the copies of other CPUs, use `on_each_cpu`"
)]
pub trait Shareable: Sync {}

#[diagnostic::do_not_recommend]
impl<T: Sync + ?Sized> Shareable for T {}

/// A type that the tasks of a CPU may use one after another: any `Send` type.
///
/// Write `T: Send` in generic code. This name only improves the compiler's message.
#[diagnostic::on_unimplemented(
    message = "a per-CPU `{Self}` cannot pass between the threads that run on its CPU",
    label = "`{Self}` is not `Send`",
    note = "use a type that is `Send`, such as `Arc` for `Rc`, or keep the value in `thread_local!`",
    note = "for a type that is `Sync`, use `local(&PreemptGuard::new())`"
)]
pub trait Sendable: Send {}

#[diagnostic::do_not_recommend]
impl<T: Send + ?Sized> Sendable for T {}
