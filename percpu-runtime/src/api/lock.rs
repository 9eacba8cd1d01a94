//! Mutable access for the owner CPU, with interrupts left on.

use core::cell::UnsafeCell;
use core::fmt;
use core::ops::{Deref, DerefMut};

use super::local::LocalRef;
use crate::backend;
use crate::word::atomic::Ordering::{Relaxed, SeqCst};
use crate::word::atomic::{AtomicUsize, compiler_fence};

/// Gives the owner CPU a `&mut T`, with interrupts left on.
///
/// The guard already keeps other tasks out. This lock only detects re-entry, by a handler or a
/// nested call, so it never waits. Only a [`LocalRef`] can lock it.
///
/// ```
/// use percpu_runtime::{LocalLock, PreemptGuard, per_cpu};
///
/// #[per_cpu]
/// static FREE_IDS: LocalLock<Vec<u32>> = LocalLock::new(Vec::new());
///
/// let guard = PreemptGuard::new();
/// FREE_IDS.local(&guard).lock().push(7);
/// assert_eq!(FREE_IDS.local(&guard).lock().pop(), Some(7));
/// ```
#[doc(alias = "local_lock_t", alias = "local_trylock_t")]
#[derive(Default)]
pub struct LocalLock<T> {
    /// 1 while it is locked. It is a word, because some processors forward a stored byte slowly.
    flag: AtomicUsize,
    value: UnsafeCell<T>,
}

// SAFETY: a shared reference alone gives no access. The owners of an area follow one another, so
// the value is in effect sent from each to the next.
unsafe impl<T: Send> Sync for LocalLock<T> {}

// SAFETY: a flag of zero is an unlocked one.
unsafe impl<T: bytemuck::Zeroable> bytemuck::Zeroable for LocalLock<T> {}

impl<T> LocalLock<T> {
    /// Makes an unlocked one that holds `value`.
    pub const fn new(value: T) -> Self {
        Self { flag: AtomicUsize::new(0), value: UnsafeCell::new(value) }
    }

    /// The value, which needs no lock behind a `&mut`.
    ///
    /// ```
    /// let mut lock = percpu_runtime::LocalLock::new(1);
    /// *lock.get_mut() += 1;
    /// assert_eq!(lock.into_inner(), 2);
    /// ```
    pub const fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    /// Takes the value out.
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

impl<T> From<T> for LocalLock<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

/// The value is not shown, as only its owner may look at it.
impl<T> fmt::Debug for LocalLock<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_locked = self.flag.load(Relaxed) != 0;
        f.debug_struct("LocalLock").field("is_locked", &is_locked).finish_non_exhaustive()
    }
}

/// The owner's operations on a [`LocalLock`].
impl<'g, T> LocalRef<'g, LocalLock<T>> {
    /// Locks it. A panic while it is locked unlocks it, and does not poison it.
    ///
    /// # Panics
    ///
    /// If this CPU has it locked already. A handler should use [`try_lock`](Self::try_lock).
    #[inline]
    #[track_caller]
    pub fn lock(self) -> LocalLockGuard<'g, T> {
        assert!(
            self.set_flag(),
            "this CPU's `LocalLock` is already locked; unlock it first, or use `try_lock` in \
             handlers and other code that can re-enter",
        );
        LocalLockGuard { lock: self }
    }

    /// Locks it, unless this CPU has it locked already.
    ///
    /// ```
    /// use percpu_runtime::{LocalLock, PreemptGuard, per_cpu};
    ///
    /// #[per_cpu]
    /// static LOG: LocalLock<String> = LocalLock::new(String::new());
    ///
    /// let guard = PreemptGuard::new();
    /// let first = LOG.local(&guard).try_lock();
    /// assert!(first.is_some() && LOG.local(&guard).try_lock().is_none());
    /// ```
    #[inline]
    #[must_use]
    pub fn try_lock(self) -> Option<LocalLockGuard<'g, T>> {
        self.set_flag().then(|| LocalLockGuard { lock: self })
    }

    #[inline]
    fn set_flag(self) -> bool {
        // SAFETY: only the owner writes the flag, and a `LocalRef` proves that this is the owner.
        let was_clear = unsafe { backend::set_flag(&self.flag) };
        compiler_fence(SeqCst);
        was_clear
    }
}

/// Access to the value in a [`LocalLock`]. It borrows the CPU's guard, and unlocks when dropped.
#[must_use = "the lock is released when this is dropped"]
pub struct LocalLockGuard<'g, T> {
    lock: LocalRef<'g, LocalLock<T>>,
}

impl<T> Deref for LocalLockGuard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the CPU's guard keeps other tasks out, and the flag keeps re-entry out.
        unsafe { &*self.lock.value.value.get() }
    }
}

impl<T> DerefMut for LocalLockGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the guard and the flag keep all others out, and this borrows `self` mutably.
        unsafe { &mut *self.lock.value.value.get() }
    }
}

impl<T> Drop for LocalLockGuard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        compiler_fence(SeqCst);
        self.lock.flag.store(0, Relaxed);
    }
}

impl<T: fmt::Debug> fmt::Debug for LocalLockGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: fmt::Display> fmt::Display for LocalLockGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
