//! The methods of `thread_local!` keys.

use core::cell::{Cell, RefCell};

use super::per_cpu::{PerCpu, Sendable};
use crate::layout::storage::Storage;

/// As on a `thread_local!` key. Each method takes an [`IrqGuard`](crate::IrqGuard) of its own.
///
/// Unlike a thread's value, the copy can differ from one call to the next, unless a guard
/// surrounds both.
///
/// ```
/// use core::cell::Cell;
/// use percpu_runtime::{PreemptGuard, per_cpu};
///
/// #[per_cpu]
/// static LEVEL: Cell<u32> = Cell::new(1);
///
/// let _one_cpu = PreemptGuard::new();
/// LEVEL.set(2);
/// LEVEL.update(|level| level * 10);
/// assert_eq!((LEVEL.replace(3), LEVEL.take(), LEVEL.get()), (20, 3, 0));
/// ```
impl<T: Sendable, S: Storage + ?Sized> PerCpu<Cell<T>, S> {
    /// Returns a copy of this CPU's value.
    #[inline]
    pub fn get(&self) -> T
    where
        T: Copy,
    {
        self.with(Cell::get)
    }

    /// Sets this CPU's value. The old one is dropped after the guard.
    #[inline]
    pub fn set(&self, value: T) {
        drop(self.replace(value));
    }

    /// Takes this CPU's value, and leaves the default.
    #[inline]
    pub fn take(&self) -> T
    where
        T: Default,
    {
        self.replace(T::default())
    }

    /// Sets this CPU's value, and returns the old one.
    #[inline]
    pub fn replace(&self, value: T) -> T {
        self.with(|cell| cell.replace(value))
    }

    /// Replaces this CPU's value with `f` of it, inside one guard.
    #[inline]
    pub fn update(&self, f: impl FnOnce(T) -> T)
    where
        T: Copy,
    {
        self.with(|cell| cell.set(f(cell.get())));
    }
}

/// As on a `thread_local!` key. Each method takes an [`IrqGuard`](crate::IrqGuard) of its own.
///
/// ```
/// use core::cell::RefCell;
/// use percpu_runtime::{PreemptGuard, per_cpu};
///
/// #[per_cpu]
/// static STACK: RefCell<Vec<u32>> = RefCell::new(Vec::new());
///
/// let _one_cpu = PreemptGuard::new();
/// STACK.set(vec![1]);
/// STACK.with_borrow_mut(|stack| stack.push(2));
/// assert_eq!(STACK.with_borrow(Vec::len), 2);
/// assert_eq!((STACK.replace(vec![3]), STACK.take()), (vec![1, 2], vec![3]));
/// ```
impl<T: Sendable, S: Storage + ?Sized> PerCpu<RefCell<T>, S> {
    /// Calls `f` with a reference to this CPU's value.
    ///
    /// # Panics
    ///
    /// If the value is mutably borrowed.
    #[inline]
    pub fn with_borrow<R>(&self, f: impl FnOnce(&T) -> R) -> R {
        self.with(|cell| f(&cell.borrow()))
    }

    /// Calls `f` with a mutable reference to this CPU's value.
    ///
    /// # Panics
    ///
    /// If the value is borrowed.
    #[inline]
    pub fn with_borrow_mut<R>(&self, f: impl FnOnce(&mut T) -> R) -> R {
        self.with(|cell| f(&mut cell.borrow_mut()))
    }

    /// Sets this CPU's value. The old one is dropped after the guard.
    ///
    /// # Panics
    ///
    /// If the value is borrowed.
    #[inline]
    pub fn set(&self, value: T) {
        drop(self.replace(value));
    }

    /// Takes this CPU's value, and leaves the default.
    ///
    /// # Panics
    ///
    /// If the value is borrowed.
    #[inline]
    pub fn take(&self) -> T
    where
        T: Default,
    {
        self.replace(T::default())
    }

    /// Sets this CPU's value, and returns the old one.
    ///
    /// # Panics
    ///
    /// If the value is borrowed.
    #[inline]
    pub fn replace(&self, value: T) -> T {
        self.with(|cell| cell.replace(value))
    }
}
