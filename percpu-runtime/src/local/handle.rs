//! The reference that proves ownership.

use core::fmt;
use core::marker::PhantomData;
use core::ops::Deref;

/// A reference to the copy of the CPU that a guard holds. [`PerCpu::local`](crate::PerCpu::local)
/// makes one.
///
/// It is a `&T` that also proves that this is the owner CPU. So the methods that write a
/// [`Local`](crate::Local) or lock a [`LocalLock`](crate::LocalLock) are here, and not on those
/// types. It cannot outlive its guard or leave its thread. [`field!`](crate::field) narrows it to
/// a part.
///
/// ```
/// use percpu_runtime::{Local, LocalRef, PreemptGuard, per_cpu};
///
/// #[per_cpu]
/// static BYTES: Local<u64> = Local::new(0);
///
/// fn account(bytes: LocalRef<'_, Local<u64>>, packet: &[u8]) {
///     bytes.add(packet.len() as u64);
/// }
///
/// PreemptGuard::scope(|guard| account(BYTES.local(guard), b"ping"));
/// assert_eq!(BYTES.sum(), 4);
/// ```
#[must_use]
pub struct LocalRef<'g, T> {
    pub(crate) value: &'g T,
    _same_thread: PhantomData<*const ()>,
}

impl<'g, T> LocalRef<'g, T> {
    /// # Safety
    ///
    /// `value` lies in the memory of an area that this task owns for `'g`.
    #[inline]
    pub(crate) unsafe fn new(value: &'g T) -> Self {
        Self { value, _same_thread: PhantomData }
    }

    /// The plain reference, for as long as the guard is borrowed.
    ///
    /// It is not a method, so that it hides none of `T`'s.
    ///
    /// ```
    /// use percpu_runtime::{LocalRef, PreemptGuard, per_cpu};
    ///
    /// #[per_cpu]
    /// static TABLE: [u8; 4] = [1, 2, 3, 4];
    ///
    /// fn head(guard: &PreemptGuard) -> &[u8] {
    ///     &LocalRef::into_ref(TABLE.local(guard))[..2]
    /// }
    /// assert_eq!(head(&PreemptGuard::new()), [1, 2]);
    /// ```
    #[inline]
    pub fn into_ref(this: Self) -> &'g T {
        this.value
    }
}

impl<T> Clone for LocalRef<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for LocalRef<'_, T> {}

impl<T> Deref for LocalRef<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.value
    }
}

impl<T: fmt::Debug> fmt::Debug for LocalRef<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)
    }
}

impl<T: fmt::Display> fmt::Display for LocalRef<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)
    }
}
