//! The public type, and its owner's methods.

use core::fmt;
use core::marker::PhantomData;

use super::item::StackItem;
use super::slots::Slots;
use crate::local::handle::LocalRef;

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
/// To empty each CPU's stack, pop inside [`on_each_cpu`](crate::on_each_cpu).
#[repr(transparent)]
pub struct LocalStack<T: StackItem, const N: usize> {
    pub(crate) slots: Slots<N>,
    /// Invariant, as items go in through a shared reference. Each kind of item may change threads.
    _items: PhantomData<fn(T) -> T>,
}

impl<T: StackItem, const N: usize> LocalStack<T, N> {
    /// Makes an empty one.
    pub const fn new() -> Self {
        Self { slots: Slots::new(), _items: PhantomData }
    }
}

impl<T: StackItem, const N: usize> Default for LocalStack<T, N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: StackItem, const N: usize> Drop for LocalStack<T, N> {
    fn drop(&mut self) {
        /// Goes on with the other items if one of them panics.
        struct Rest<I: Iterator>(I);

        impl<I: Iterator> Drop for Rest<I> {
            fn drop(&mut self) {
                self.0.by_ref().for_each(drop);
            }
        }

        // SAFETY: each word was pushed as a `T`, and has not been popped.
        let mut items = Rest(self.slots.words().map(|word| unsafe { T::__from_word(word) }));
        items.0.by_ref().for_each(drop);
    }
}

/// The items are not shown, as only their owner may look at them.
impl<T: StackItem, const N: usize> fmt::Debug for LocalStack<T, N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("LocalStack");
        if let Some(len) = self.slots.settled_len() {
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
impl<T: StackItem, const N: usize> LocalRef<'_, LocalStack<T, N>> {
    /// Puts `item` on top.
    ///
    /// # Errors
    ///
    /// The stack is full. The item comes back.
    #[inline]
    pub fn push(self, item: T) -> Result<(), T> {
        let word = item.__into_word();
        // SAFETY: a `LocalRef` proves that this is the owner. A word that is refused is still ours.
        unsafe { if self.slots.push(word) { Ok(()) } else { Err(T::__from_word(word)) } }
    }

    /// Takes the top item, if there is one.
    #[inline]
    pub fn pop(self) -> Option<T> {
        // SAFETY: a `LocalRef` proves that this is the owner. Each word was pushed as a `T`.
        unsafe { self.slots.pop().map(|word| T::__from_word(word)) }
    }

    /// The number of items. A handler may change it at once.
    #[inline]
    pub fn len(self) -> usize {
        // SAFETY: a `LocalRef` proves that this is the owner.
        unsafe { self.slots.len() }
    }

    /// Whether there are no items.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }
}
