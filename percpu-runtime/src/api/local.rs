//! Linux's `local_t`, and the reference that proves its user to be the owner.

use core::marker::PhantomData;
use core::ops::Deref;
use core::{fmt, mem};

use crate::arch;
use crate::word::atomic::Ordering;
use crate::word::op::{self, Operands, Operation};
use crate::word::scalar::{Atomic, Number, Scalar, Word};

/// A reference to the copy of the CPU that a guard holds. [`PerCpu::local`](crate::PerCpu::local)
/// makes one.
///
/// It is a `&T` that also proves that this is the owner CPU. So the methods that write a
/// [`Local`] or lock a [`LocalLock`](crate::LocalLock) are here, and not on those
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
#[repr(transparent)]
pub struct LocalRef<'g, T: ?Sized> {
    pub(crate) value: &'g T,
    _same_thread: PhantomData<*const ()>,
}

impl<'g, T: ?Sized> LocalRef<'g, T> {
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

impl<T: ?Sized> Clone for LocalRef<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T: ?Sized> Copy for LocalRef<'_, T> {}

impl<T: ?Sized> Deref for LocalRef<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.value
    }
}

impl<T: fmt::Debug + ?Sized> fmt::Debug for LocalRef<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)
    }
}

impl<T: fmt::Display + ?Sized> fmt::Display for LocalRef<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)
    }
}

/// A number, a flag or a pointer that its own CPU changes, and any CPU reads: Linux's `local_t`.
///
/// A change is atomic against its own CPU, interrupt, NMI and signal handlers included. It needs no
/// bus lock and no barrier. Arithmetic wraps. `Local<u64>`, `Local<i64>` and `Local<f64>` need a
/// target with 64-bit atomics.
///
/// A plain reference can only read, so on one the compiler finds no method that writes.
/// To write, use a `this_cpu_*` method of
/// [`PerCpu`](crate::PerCpu), or the methods of the [`LocalRef`] that a guard gives.
///
/// ```
/// use percpu_runtime::{Local, PreemptGuard, per_cpu};
///
/// #[per_cpu]
/// static FREE: Local<i32> = Local::new(2);
///
/// let guard = PreemptGuard::new();
/// assert_eq!(FREE.local(&guard).dec_return(), 1);
/// assert_eq!(FREE.remote(guard.cpu()).read(), 1);
/// ```
#[doc(alias = "local_t", alias = "local64_t")]
#[repr(transparent)]
pub struct Local<W: Scalar = isize> {
    word: Atomic<W>,
}

impl<W: Scalar> Local<W> {
    /// Makes one that holds `value`.
    #[doc(alias = "LOCAL_INIT")]
    #[inline]
    pub const fn new(value: W) -> Self {
        // SAFETY: an atomic type has the size and the bit patterns of its scalar.
        Self { word: unsafe { mem::transmute_copy(&value) } }
    }

    /// Reads the value. Another CPU may see it out of order with the owner's other writes.
    ///
    /// ```
    /// assert_eq!(percpu_runtime::Local::new(5).read(), 5);
    /// ```
    #[doc(alias = "local_read")]
    #[inline]
    pub fn read(&self) -> W {
        W::load(&self.word, Ordering::Relaxed)
    }

    /// Reads the value, and sees all that the owner wrote before it stored that value with
    /// [`set_release`](LocalRef::set_release) or [`add_release`](LocalRef::add_release).
    ///
    /// A value that another operation stored carries no such promise.
    ///
    /// ```
    /// assert_eq!(percpu_runtime::Local::new(5).read_acquire(), 5);
    /// ```
    #[inline]
    pub fn read_acquire(&self) -> W {
        W::load(&self.word, Ordering::Acquire)
    }
}

// SAFETY: zeros are the number 0, `false` or null.
unsafe impl<W: Scalar> bytemuck::Zeroable for Local<W> {}

impl<W: Scalar> Default for Local<W> {
    fn default() -> Self {
        Self::new(W::zero())
    }
}

impl<W: Scalar> From<W> for Local<W> {
    fn from(value: W) -> Self {
        Self::new(value)
    }
}

impl<W: Scalar> fmt::Debug for Local<W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.read(), f)
    }
}

macro_rules! example {
    ($code:literal) => {
        concat!(
            "\n```\n",
            "# use percpu_runtime::*;\n",
            "# #[per_cpu] static N: Local<i32> = Local::new(5);\n",
            "# let guard = PreemptGuard::new();\n",
            "let n = N.local(&guard); // holds 5\n",
            $code,
            "\n```",
        )
    };
}

/// The owner's operations on a [`Local`]. Each gives the result of Linux's function of that name.
impl<W: Scalar> LocalRef<'_, Local<W>> {
    /// Stores `value`.
    #[doc = example!("n.set(9); assert_eq!(n.read(), 9);")]
    #[doc(alias = "local_set")]
    #[inline]
    pub fn set(self, value: W) {
        self.apply::<op::Write>(Operands::of(value));
    }

    /// Stores `value`, and returns the old value.
    #[doc = example!("assert_eq!((n.xchg(9), n.read()), (5, 9));")]
    #[doc(alias = "local_xchg")]
    #[inline]
    pub fn xchg(self, value: W) -> W {
        self.apply::<op::Swap>(Operands::of(value))
    }

    /// Stores `new` if the value is `old`. Returns the value that it found, which equals `old` on
    /// success.
    #[doc = example!("assert_eq!((n.cmpxchg(5, 9), n.cmpxchg(5, 1), n.read()), (5, 9, 9));")]
    #[doc(alias = "local_cmpxchg")]
    #[inline]
    pub fn cmpxchg(self, old: W, new: W) -> W {
        self.apply::<op::CompareSwap>(Operands { value: new, expected: old })
    }

    /// Stores `new` if the value is `*old`, and tells whether it did. If not, `*old` becomes the
    /// value that it found.
    #[doc = example!("let mut old = 0; assert!(!n.try_cmpxchg(&mut old, 9)); assert_eq!(old, 5);")]
    #[doc(alias = "local_try_cmpxchg")]
    #[inline]
    pub fn try_cmpxchg(self, old: &mut W, new: W) -> bool {
        let found = self.cmpxchg(*old, new);
        mem::replace(old, found).bits() == found.bits()
    }

    /// Replaces the value with `f` of it, and returns the old value. If a handler changes the value
    /// meanwhile, `f` runs again.
    #[doc = example!("assert_eq!((n.update(|old| old.max(9)), n.read()), (5, 9));")]
    #[inline]
    pub fn update(self, mut f: impl FnMut(W) -> W) -> W {
        let mut old = self.read();
        loop {
            let new = f(old);
            if self.try_cmpxchg(&mut old, new) {
                return old;
            }
        }
    }

    /// Stores `value`. A CPU that sees it through [`read_acquire`](Local::read_acquire) also sees
    /// all that the caller wrote before.
    #[doc = example!("n.set_release(9); assert_eq!(n.read_acquire(), 9);")]
    #[inline]
    pub fn set_release(self, value: W) {
        W::store(&self.value.word, value, Ordering::Release);
    }

    #[inline(always)]
    fn apply<O: Operation>(self, operands: Operands<W>) -> W {
        // SAFETY: only the owner writes, and a `LocalRef` proves that this is the owner.
        unsafe { arch::local::apply::<O, W>(&self.value.word, operands) }
    }
}

/// The owner's operations on a number.
impl<W: Number> LocalRef<'_, Local<W>> {
    /// Adds `value`.
    #[doc = example!("n.add(2); assert_eq!(n.read(), 7);")]
    #[doc(alias = "local_add")]
    #[inline]
    pub fn add(self, value: W) {
        if W::IS_FLOAT {
            self.update(|old| old.plus(value));
        } else {
            self.apply::<op::Add>(Operands::of(value));
        }
    }

    /// Subtracts `value`.
    #[doc = example!("n.sub(2); assert_eq!(n.read(), 3);")]
    #[doc(alias = "local_sub")]
    #[inline]
    pub fn sub(self, value: W) {
        if W::IS_FLOAT {
            self.add(value.negated());
        } else {
            self.apply::<op::Sub>(Operands::of(value));
        }
    }
}

/// The owner's operations on an integer.
impl<W: Word> LocalRef<'_, Local<W>> {
    /// Adds one.
    #[doc = example!("n.inc(); assert_eq!(n.read(), 6);")]
    #[doc(alias = "local_inc")]
    #[inline]
    pub fn inc(self) {
        self.apply::<op::Inc>(Operands::of(W::one()));
    }

    /// Subtracts one.
    #[doc = example!("n.dec(); assert_eq!(n.read(), 4);")]
    #[doc(alias = "local_dec")]
    #[inline]
    pub fn dec(self) {
        self.apply::<op::Dec>(Operands::of(W::one()));
    }

    /// Clears the bits that are clear in `mask`.
    #[doc = example!("n.and(0b110); assert_eq!(n.read(), 0b100);")]
    #[inline]
    pub fn and(self, mask: W) {
        self.apply::<op::And>(Operands::of(mask));
    }

    /// Sets the bits that are set in `mask`.
    #[doc = example!("n.or(0b110); assert_eq!(n.read(), 0b111);")]
    #[inline]
    pub fn or(self, mask: W) {
        self.apply::<op::Or>(Operands::of(mask));
    }

    /// Flips the bits that are set in `mask`.
    #[doc = example!("n.xor(0b110); assert_eq!(n.read(), 0b011);")]
    #[inline]
    pub fn xor(self, mask: W) {
        self.apply::<op::Xor>(Operands::of(mask));
    }

    /// Adds `value`, and returns the new value.
    #[doc = example!("assert_eq!(n.add_return(2), 7);")]
    #[doc(alias = "local_add_return")]
    #[inline]
    pub fn add_return(self, value: W) -> W {
        self.apply::<op::FetchAdd>(Operands::of(value)).plus(value)
    }

    /// Subtracts `value`, and returns the new value.
    #[doc = example!("assert_eq!(n.sub_return(2), 3);")]
    #[doc(alias = "local_sub_return")]
    #[inline]
    pub fn sub_return(self, value: W) -> W {
        self.add_return(value.negated())
    }

    /// Adds one, and returns the new value.
    #[doc = example!("assert_eq!(n.inc_return(), 6);")]
    #[doc(alias = "local_inc_return")]
    #[inline]
    pub fn inc_return(self) -> W {
        self.add_return(W::one())
    }

    /// Subtracts one, and returns the new value.
    #[doc = example!("assert_eq!(n.dec_return(), 4);")]
    #[doc(alias = "local_dec_return")]
    #[inline]
    pub fn dec_return(self) -> W {
        self.sub_return(W::one())
    }

    /// Subtracts `value`, and tells whether the new value is zero.
    #[doc = example!("assert!(n.sub_and_test(5));")]
    #[doc(alias = "local_sub_and_test")]
    #[inline]
    pub fn sub_and_test(self, value: W) -> bool {
        self.sub_return(value) == W::default()
    }

    /// Adds one, and tells whether the new value is zero.
    #[doc = example!("n.set(-1); assert!(n.inc_and_test());")]
    #[doc(alias = "local_inc_and_test")]
    #[inline]
    pub fn inc_and_test(self) -> bool {
        self.inc_return() == W::default()
    }

    /// Subtracts one, and tells whether the new value is zero.
    #[doc = example!("assert!(!n.dec_and_test());")]
    #[doc(alias = "local_dec_and_test")]
    #[inline]
    pub fn dec_and_test(self) -> bool {
        self.dec_return() == W::default()
    }

    /// Adds `value`, and tells whether the new value is negative. For an unsigned type, that means
    /// that its top bit is set.
    #[doc = example!("assert!(n.add_negative(-6));")]
    #[doc(alias = "local_add_negative")]
    #[inline]
    pub fn add_negative(self, value: W) -> bool {
        self.add_return(value).bits() >> (8 * size_of::<W>() - 1) != 0
    }

    /// Adds `value` unless the value is `unless`, and tells whether it added.
    #[doc = example!("assert!(n.add_unless(1, 6)); assert!(!n.add_unless(1, 6));")]
    #[doc(alias = "local_add_unless")]
    #[inline]
    pub fn add_unless(self, value: W, unless: W) -> bool {
        let mut current = self.read();
        while current != unless {
            let new = current.plus(value);
            if self.try_cmpxchg(&mut current, new) {
                return true;
            }
        }
        false
    }

    /// Adds one unless the value is zero, and tells whether it added.
    #[doc = example!("assert!(n.inc_not_zero()); n.set(0); assert!(!n.inc_not_zero());")]
    #[doc(alias = "local_inc_not_zero")]
    #[inline]
    pub fn inc_not_zero(self) -> bool {
        self.add_unless(W::one(), W::default())
    }

    /// Adds `value`. A CPU that sees the result through [`read_acquire`](Local::read_acquire) also
    /// sees all that the caller wrote before.
    #[doc = example!("n.add_release(2); assert_eq!(n.read_acquire(), 7);")]
    #[inline]
    pub fn add_release(self, value: W) {
        // SAFETY: only the owner writes, and a `LocalRef` proves that this is the owner.
        unsafe { arch::local::add_release(&self.value.word, value) };
    }
}
