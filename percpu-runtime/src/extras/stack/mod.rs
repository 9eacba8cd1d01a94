//! A bounded stack that handlers may use in the middle of a push or a pop.

mod raw;

use core::fmt;
use core::marker::PhantomData;
use core::mem::{self, ManuallyDrop};
use core::ptr::NonNull;

use self::raw::RawStack;
use crate::api::local::LocalRef;
use crate::api::per_cpu::PerCpu;
use crate::arch::sequence::Sequence;
use crate::backend::{self, Update};
use crate::layout::area::Area;
use crate::layout::storage::{self, Route, Storage};

/// Up to `N` pointer-sized items on each CPU: a cache of buffers, objects or ids.
///
/// [`this_cpu_push`](crate::PerCpu::this_cpu_push) and
/// [`this_cpu_pop`](crate::PerCpu::this_cpu_pop) need no guard. They are safe in any handler, even
/// one that interrupts another push or pop. A push fails only if the stack is full, and a pop only
/// if it is empty. Dropping the stack drops what it holds.
///
/// ```
/// use percpu_runtime::{LocalStack, per_cpu};
///
/// #[per_cpu]
/// static BUFFERS: LocalStack<Box<[u8; 1500]>, 32> = LocalStack::new();
///
/// let mut buffer = BUFFERS.this_cpu_pop().unwrap_or_else(|| Box::new([0; 1500]));
/// buffer[..4].copy_from_slice(b"ping");
/// // If this CPU has its 32 already, the buffer comes back, and is freed here.
/// let _ = BUFFERS.this_cpu_push(buffer);
/// ```
///
/// It holds any [`StackItem`]. To take from another CPU's stack, pop inside
/// [`on_cpu`](crate::on_cpu), or [`on_each_cpu`](crate::on_each_cpu).
#[repr(transparent)]
pub struct LocalStack<T, const N: usize> {
    raw: RawStack<N>,
    /// Invariant, as items go in through a shared reference. Each `StackItem` may change threads,
    /// and nothing else gets in.
    _items: PhantomData<fn(T) -> T>,
}

impl<T, const N: usize> LocalStack<T, N> {
    /// Makes an empty one.
    pub const fn new() -> Self {
        Self { raw: RawStack::new(), _items: PhantomData }
    }
}

// SAFETY: a head of zero is an empty stack.
unsafe impl<T, const N: usize> bytemuck::Zeroable for LocalStack<T, N> {}

impl<T, const N: usize> Default for LocalStack<T, N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T, const N: usize> Drop for LocalStack<T, N> {
    fn drop(&mut self) {
        /// Goes on with the other items if one of them panics.
        struct Rest<I: Iterator>(I);

        impl<I: Iterator> Drop for Rest<I> {
            fn drop(&mut self) {
                self.0.by_ref().for_each(drop);
            }
        }

        // SAFETY: each word was pushed as a `T`, and has not been popped.
        let mut items = Rest(self.raw.words().map(|word| unsafe { from_word::<T>(word) }));
        items.0.by_ref().for_each(drop);
    }
}

/// The items are not shown, as only their owner may look at them.
impl<T, const N: usize> fmt::Debug for LocalStack<T, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("LocalStack");
        if let Some(len) = self.raw.settled_len() {
            fields.field("len", &len);
        }
        fields.finish_non_exhaustive()
    }
}

/// The owner's operations on a [`LocalStack`].
///
/// ```
/// use percpu_runtime::{LocalStack, PreemptGuard, per_cpu};
///
/// #[per_cpu]
/// static IDS: LocalStack<usize, 1> = LocalStack::new();
///
/// let guard = PreemptGuard::new();
/// let ids = IDS.local(&guard);
/// assert_eq!((ids.push(7), ids.push(8), ids.len()), (Ok(()), Err(8), 1));
/// assert_eq!((ids.pop(), ids.is_empty()), (Some(7), true));
/// ```
impl<T, const N: usize> LocalRef<'_, LocalStack<T, N>> {
    /// Puts `item` on top.
    ///
    /// # Errors
    ///
    /// The stack is full. The item comes back.
    #[inline]
    pub fn push(self, item: T) -> Result<(), T>
    where
        T: StackItem,
    {
        let word = into_word(item);
        // SAFETY: a `LocalRef` proves that this is the owner. A word that is refused is still ours.
        unsafe { if self.raw.push(word) { Ok(()) } else { Err(from_word::<T>(word)) } }
    }

    /// Takes the top item, if there is one.
    #[inline]
    pub fn pop(self) -> Option<T>
    where
        T: StackItem,
    {
        // SAFETY: a `LocalRef` proves that this is the owner. Each word was pushed as a `T`.
        unsafe { self.raw.pop().map(|word| from_word::<T>(word)) }
    }

    /// The number of items. A handler may change it at once.
    #[inline]
    pub fn len(self) -> usize {
        // SAFETY: a `LocalRef` proves that this is the owner.
        unsafe { self.raw.len() }
    }

    /// Whether there are no items.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }
}

/// Operations that find this CPU's stack and change it in one step, with no guard.
///
/// Inside a guard they act on the guard's CPU. Outside, two of them may act on different stacks.
///
/// ```
/// use percpu_runtime::{LocalStack, PreemptGuard, per_cpu};
///
/// #[per_cpu]
/// static IDS: LocalStack<usize, 1> = LocalStack::new();
///
/// let _one_cpu = PreemptGuard::new(); // only so that the assertions see the same stack
/// assert_eq!((IDS.this_cpu_push(7), IDS.this_cpu_push(8)), (Ok(()), Err(8)));
/// assert_eq!((IDS.this_cpu_pop(), IDS.this_cpu_pop()), (Some(7), None));
/// ```
impl<T, const N: usize, S: Storage + ?Sized> PerCpu<LocalStack<T, N>, S> {
    /// Puts `item` on top of this CPU's stack.
    ///
    /// # Errors
    ///
    /// The stack is full. The item comes back.
    #[inline]
    pub fn this_cpu_push(&self, item: T) -> Result<(), T>
    where
        T: StackItem,
    {
        let word = into_word(item);
        // SAFETY: the copies are stacks of `N`.
        let is_pushed =
            unsafe { backend::this_cpu(&self.storage, Push::<T, N>(word, PhantomData)) };
        // SAFETY: a word that is refused is still ours.
        if is_pushed { Ok(()) } else { Err(unsafe { from_word(word) }) }
    }

    /// Takes the top item of this CPU's stack, if there is one.
    #[inline]
    pub fn this_cpu_pop(&self) -> Option<T>
    where
        T: StackItem,
    {
        // SAFETY: the copies are stacks of `N`, and each word in them was pushed as a `T`.
        unsafe { backend::this_cpu(&self.storage, Pop::<N>).map(|word| from_word(word)) }
    }
}

/// Puts the word of a `T` on a stack of `N`, and tells whether there was room.
struct Push<T, const N: usize>(*mut (), PhantomData<T>);

impl<T, const N: usize> Copy for Push<T, N> {}

impl<T, const N: usize> Clone for Push<T, N> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, const N: usize> Update for Push<T, N> {
    type Output = bool;

    #[inline]
    unsafe fn as_owner(self, copy: *mut u8) -> bool {
        // SAFETY: the copy is a stack of `N`, and the task owns its area.
        unsafe { (*copy.cast::<RawStack<N>>()).push(self.0) }
    }

    #[inline(always)]
    unsafe fn in_sequence(self, sequence: Sequence, route: Route) -> Option<bool> {
        // SAFETY: the sequence is this thread's, and the route leads to a stack of `N`.
        unsafe { sequence.push::<N>(route, self.0) }.map(|()| true)
    }

    #[inline]
    unsafe fn if_refused(self, copy: *mut u8) -> Option<bool> {
        // SAFETY: the copy is a stack of `N`, whose length any CPU may ask.
        (unsafe { &*copy.cast::<RawStack<N>>() }.settled_len()? == N).then_some(false)
    }

    /// The stack's initialiser may panic, and the item is then dropped.
    fn if_missing(self, stacks: &(impl Storage + ?Sized), area: Area) -> Option<bool> {
        // SAFETY: no stack has taken the word. It is forgotten again, or else the push is over.
        let item = unsafe { from_word::<T>(self.0) };
        storage::locate(stacks, area);
        mem::forget(item);
        None
    }
}

/// Takes the top word of a stack of `N`.
#[derive(Clone, Copy)]
struct Pop<const N: usize>;

impl<const N: usize> Update for Pop<N> {
    type Output = Option<*mut ()>;

    #[inline]
    unsafe fn as_owner(self, copy: *mut u8) -> Self::Output {
        // SAFETY: the copy is a stack of `N`, and the task owns its area.
        unsafe { (*copy.cast::<RawStack<N>>()).pop() }
    }

    #[inline(always)]
    unsafe fn in_sequence(self, sequence: Sequence, route: Route) -> Option<Self::Output> {
        // SAFETY: the sequence is this thread's, and the route leads to a stack.
        unsafe { sequence.pop(route) }.map(Some)
    }

    #[inline]
    unsafe fn if_refused(self, copy: *mut u8) -> Option<Self::Output> {
        // SAFETY: the copy is a stack of `N`, whose length any CPU may ask.
        (unsafe { &*copy.cast::<RawStack<N>>() }.settled_len()? == 0).then_some(None)
    }
}

/// What a [`LocalStack`] can hold: `Box<T>`, `Arc<T>`, `&'static mut T`, `NonNull<T>` or `usize`.
///
/// An item passes between the threads that run on its CPU, so an owner needs `T: Send`, and an
/// `Arc` also `T: Sync`. The trait is sealed.
///
/// ```
/// use percpu_runtime::{LocalStack, PerCpu, StackItem};
///
/// fn take_or<T: StackItem>(cache: &PerCpu<LocalStack<T, 8>>, make: fn() -> T) -> T {
///     cache.this_cpu_pop().unwrap_or_else(make)
/// }
/// # percpu_runtime::define_per_cpu!(static IDS: LocalStack<usize, 8> = LocalStack::new());
/// # assert_eq!(take_or(&IDS, || 7), 7);
/// ```
#[diagnostic::on_unimplemented(
    message = "a `LocalStack` cannot hold a `{Self}`",
    label = "not one pointer that can pass between threads",
    note = "it holds `Box<T>`, `Arc<T>` and `&'static mut T` of a sized `T: Send`, `NonNull<T>` and `usize`"
)]
pub trait StackItem: OneWord {}

#[diagnostic::do_not_recommend]
impl<T: OneWord> StackItem for T {}

/// # Safety
///
/// The type is one pointer or one `usize`, and a value may change threads.
pub unsafe trait OneWord {}

// SAFETY: it is a number.
unsafe impl OneWord for usize {}
// SAFETY: it is a thin pointer, which owns nothing.
unsafe impl<T> OneWord for NonNull<T> {}
// SAFETY: it is a thin pointer, and is `Send`.
unsafe impl<T: Send> OneWord for &'static mut T {}
// SAFETY: it is a thin pointer, and is `Send`.
#[cfg(has_heap)]
unsafe impl<T: Send> OneWord for alloc::boxed::Box<T> {}
// SAFETY: it is a thin pointer, and is `Send`.
#[cfg(all(has_heap, target_has_atomic = "ptr"))]
unsafe impl<T: Send + Sync> OneWord for alloc::sync::Arc<T> {}

/// A stack keeps the item's own bits, so that dropping it needs no bound on the type.
#[inline(always)]
fn into_word<T: StackItem>(item: T) -> *mut () {
    const { assert!(size_of::<T>() == size_of::<*mut ()>()) };
    // SAFETY: an item is one word without padding, and the word takes over from it.
    unsafe { mem::transmute_copy(&ManuallyDrop::new(item)) }
}

/// # Safety
///
/// `word` came from [`into_word`] of a `T`, and is turned back once.
#[inline(always)]
unsafe fn from_word<T>(word: *mut ()) -> T {
    // SAFETY: they are the bits of a `T`, which nothing else owns.
    unsafe { mem::transmute_copy(&word) }
}
