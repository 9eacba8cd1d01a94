//! `field!`, and the checked steps that it expands to.

use core::marker::PhantomData;
use core::ops::Deref;
use core::ptr;

use super::local::LocalRef;
use super::per_cpu::{PerCpu, Value};
use crate::layout::storage::{Split, Storage, Whole, debug_as_name};

/// Names a part of a per-CPU value: a field, a tuple field or an element of an array or a boxed
/// slice, to any depth.
///
/// The result is a reference to a [`PerCpu`] of the part's type, with all of its methods. With
/// constant indices, an operation on it costs what it costs on a whole value.
///
/// ```
/// use percpu_runtime::{Local, PreemptGuard, field, per_cpu};
///
/// struct Queue { packets: Local<u64>, drops: Local<u64> }
/// struct Stats { queues: [Queue; 4] }
///
/// #[per_cpu]
/// static STATS: Stats = Stats {
///     queues: [const { Queue { packets: Local::new(0), drops: Local::new(0) } }; 4],
/// };
///
/// let i = 2;
/// field!(STATS.queues[i].drops).this_cpu_inc();
/// assert_eq!(field!(STATS.queues[2].drops).sum(), 1);
///
/// // From a `LocalRef`, it gives a `LocalRef` to the part.
/// let guard = PreemptGuard::new();
/// let queue = field!(STATS.queues[i]).local(&guard);
/// field!(queue.packets).add(5);
/// ```
///
/// The path starts at a static, a box, another part or a `LocalRef`, or a pointer to one. If more
/// than a name is needed to get there, put that in parentheses:
///
/// ```
/// use percpu_runtime::{Local, PerCpuBox, field};
///
/// struct Device { traffic: PerCpuBox<(Local<u64>, Local<u64>)> }
///
/// let device = Device { traffic: PerCpuBox::default() };
/// field!((device.traffic).1).this_cpu_add(1500);
/// assert_eq!(field!((device.traffic).1).sum(), 1500);
/// ```
///
/// A part must lie inside each CPU's own copy, and be aligned. So the compiler refuses a step out
/// of a type that implements `Deref`, or to a field that a packed struct may misalign. A step out of
/// a union needs `unsafe`, and the promise that the field is valid in each copy, always.
///
/// # Panics
///
/// If an index is out of bounds.
#[macro_export]
macro_rules! field {
    ($($place:tt)*) => {
        $crate::__private::project!($crate; $($place)*)
    };
}

/// The storage of what [`field!`](crate::field) names: a part of a value that is kept in `S`.
///
/// It exists only behind a reference, which borrows the whole value.
#[repr(C)]
pub struct Part<S> {
    whole: S,
    /// Its length is the part's offset. So a reference to a part is a wide reference to the whole,
    /// and lives as long as that does, with no temporary to borrow from.
    offset: [()],
}

impl<S> Part<S> {
    /// A pointer that may be borrowed for as long as `whole` is.
    #[inline(always)]
    fn of(whole: &S, offset: usize) -> *const Self {
        ptr::slice_from_raw_parts(ptr::from_ref(whole).cast::<()>(), offset) as _
    }
}

impl<S: Whole> Split for Part<S> {
    type __Whole = S;

    #[inline(always)]
    fn __split(&self) -> (&S, usize) {
        (&self.whole, self.offset.len())
    }
}

impl<S: Whole> Storage for Part<S> {}
debug_as_name!(Part<S>);

/// The way from the value that `start` refers to, to a `T` inside it.
#[expect(missing_debug_implementations, reason = "it lives only inside the expansion")]
pub struct FieldPath<Start, T: ?Sized> {
    start: Start,
    /// The `T` within some memory that has the whole value's layout. It may be uninitialised.
    specimen: *const T,
    /// The distance from the whole value to the `T`.
    offset: usize,
}

// The method's name is the advice in the error that any other start of a path gets.
impl<T: Value + ?Sized, S: Storage + ?Sized> PerCpu<T, S> {
    #[doc(hidden)]
    #[inline(always)]
    pub fn __start_at_a_per_cpu_value_in_parentheses(&self) -> FieldPath<&S::__Whole, T> {
        let (start, offset) = self.storage.__split();
        FieldPath {
            start,
            specimen: self.typed(start.specimen().wrapping_add(offset).cast_mut()),
            offset,
        }
    }
}

impl<'g, T: ?Sized> LocalRef<'g, T> {
    #[doc(hidden)]
    #[inline(always)]
    pub fn __start_at_a_per_cpu_value_in_parentheses(self) -> FieldPath<Owned<'g>, T> {
        FieldPath { start: Owned(PhantomData), specimen: ptr::from_ref(self.value), offset: 0 }
    }
}

impl<Start, T: ?Sized> FieldPath<Start, T> {
    /// The way to ask whether `T: Deref`.
    #[inline(always)]
    pub fn __percpu_probe(&self) -> Probe<T> {
        Probe(PhantomData)
    }

    /// Steps to a field.
    ///
    /// # Safety
    ///
    /// `address` gives the address of an aligned field that lies inside the `T`, and reads nothing.
    #[inline(always)]
    pub unsafe fn member<F>(
        path: Self,
        address: impl FnOnce(*const T) -> *const F,
    ) -> FieldPath<Start, F> {
        let field = address(path.specimen);
        path.step(field)
    }

    /// Compiles only if the field is the `T`'s own, and `borrow` may take a reference to it.
    #[inline(always)]
    pub fn check(_: &Self, _: impl OwnsItsFields, _borrow: impl FnOnce(&T)) {}

    /// Steps to an element of an array or a slice.
    #[inline(always)]
    #[track_caller]
    pub fn element<E>(path: Self, index: usize) -> FieldPath<Start, E>
    where
        T: Array<Element = E>,
    {
        let len = T::len(path.specimen);
        assert!(index < len, "index out of bounds: the len is {len} but the index is {index}");
        let element = path.specimen.cast::<E>().wrapping_add(index);
        path.step(element)
    }

    #[inline(always)]
    fn step<F>(self, specimen: *const F) -> FieldPath<Start, F> {
        let offset = self.offset + (specimen.addr() - self.specimen.addr());
        FieldPath { start: self.start, specimen, offset }
    }

    /// The reference to the part.
    #[inline(always)]
    pub fn finish(path: Self) -> Start::Part
    where
        Start: Finish<T>,
    {
        Start::finish(path)
    }
}

pub trait Finish<T: ?Sized>: Sized {
    type Part;

    fn finish(path: FieldPath<Self, T>) -> Self::Part;
}

impl<'a, T: ?Sized + 'a, S: Whole> Finish<T> for &'a S {
    type Part = &'a PerCpu<T, Part<S>>;

    #[inline(always)]
    fn finish(path: FieldPath<Self, T>) -> Self::Part {
        // SAFETY: `PerCpu` is transparent, and a `Part` has the size and alignment of its whole.
        // Each copy of the whole has a `T` at this offset.
        unsafe { &*(Part::of(path.start, path.offset) as *const PerCpu<T, Part<S>>) }
    }
}

/// The start of a path whose specimen is the owner's own copy.
#[expect(missing_debug_implementations, reason = "it lives only inside the expansion")]
pub struct Owned<'g>(PhantomData<LocalRef<'g, ()>>);

/// A `Sync` type may guard a field that is not, and handlers can reach what a `LocalRef` does.
impl<'g, T: Sync + ?Sized + 'g> Finish<T> for Owned<'g> {
    type Part = LocalRef<'g, T>;

    #[inline(always)]
    fn finish(path: FieldPath<Self, T>) -> Self::Part {
        // SAFETY: the part lies inside the value of a `LocalRef<'g, _>`.
        unsafe { LocalRef::new(&*path.specimen) }
    }
}

#[diagnostic::on_unimplemented(
    message = "`field!` cannot index a `{Self}`",
    label = "only the elements of an array lie inside each CPU's copy",
    note = "end the path before this index, and index what `local`, `borrow` or `remote` gives"
)]
pub trait Array {
    type Element;

    fn len(array: *const Self) -> usize;
}

impl<T, const N: usize> Array for [T; N] {
    type Element = T;

    #[inline(always)]
    fn len(_: *const Self) -> usize {
        N
    }
}

impl<T> Array for [T] {
    type Element = T;

    #[inline(always)]
    fn len(slice: *const Self) -> usize {
        slice.len()
    }
}

/// Tells at compile time whether `T: Deref`. If not, the method is found one dereference further on.
#[expect(missing_debug_implementations, reason = "it lives only inside the expansion")]
pub struct Probe<T: ?Sized>(PhantomData<T>);

#[derive(Debug)]
pub struct Plain;

#[derive(Debug)]
pub struct ThroughDeref<T>(PhantomData<T>);

impl<T: Deref> Probe<T> {
    #[inline(always)]
    pub fn __percpu_kind(self) -> ThroughDeref<T> {
        ThroughDeref(PhantomData)
    }
}

impl<T: ?Sized> Deref for Probe<T> {
    type Target = Plain;

    #[inline(always)]
    fn deref(&self) -> &Plain {
        &Plain
    }
}

impl Plain {
    #[inline(always)]
    pub fn __percpu_kind(&self) -> Self {
        Self
    }
}

#[diagnostic::on_unimplemented(
    message = "`field!` cannot pass through a type that implements `Deref`",
    label = "what a pointer leads to may be shared by several CPUs",
    note = "end the path at the pointer, and go on from what `local`, `borrow` or `remote` gives"
)]
pub trait OwnsItsFields {}

#[diagnostic::do_not_recommend]
impl OwnsItsFields for Plain {}
