//! The integer types that local operations work on.

use core::fmt::{Debug, Display};
use core::hash::Hash;
use core::sync::atomic::{self, Ordering};

/// An integer type that a [`Local`](crate::Local) can hold: signed or unsigned, up to 64 bits.
///
/// The 64-bit types need a target with 64-bit atomics. The trait is sealed.
///
/// ```
/// use percpu_runtime::{Local, PerCpu, Word};
///
/// fn is_zero<W: Word>(counter: &PerCpu<Local<W>>) -> bool {
///     counter.sum() == W::default()
/// }
/// # percpu_runtime::define_per_cpu!(static N: Local<u8> = Local::new(0));
/// # assert!(is_zero(&N));
/// ```
#[diagnostic::on_unimplemented(
    message = "`Local` cannot hold a `{Self}`",
    label = "not an integer of up to 64 bits",
    note = "for any other type, use `LocalLock<{Self}>` or `Cell<{Self}>`"
)]
pub trait Word:
    Copy + Debug + Display + Default + Ord + Hash + Send + Sync + 'static + Sealed
{
}

/// Callers can reach the items of a supertrait, so this has as few as it can.
pub trait Sealed: Sized {
    /// The atomic type of the same size and bit pattern.
    #[doc(hidden)]
    type __Atomic: AtomicInteger<Self>;
}

pub(crate) type Atomic<W> = <W as Sealed>::__Atomic;

/// Arithmetic on any [`Word`].
pub(crate) trait Bits: Word {
    /// The bit pattern, zero-extended.
    #[inline]
    fn widen(self) -> u64 {
        Atomic::<Self>::widen(self)
    }

    /// The low bits of `bits`.
    #[inline]
    fn truncate(bits: u64) -> Self {
        Atomic::<Self>::truncate(bits)
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        Self::truncate(self.widen().wrapping_add(other.widen()))
    }

    #[inline]
    fn negated(self) -> Self {
        Self::truncate(self.widen().wrapping_neg())
    }

    #[inline]
    fn has_sign_bit(self) -> bool {
        self.widen() >> (8 * size_of::<Self>() - 1) != 0
    }
}

impl<W: Word> Bits for W {}

/// The methods that the atomic integers have in common.
pub trait AtomicInteger<W>: Send + Sync + Unpin + core::panic::RefUnwindSafe {
    fn widen(word: W) -> u64;
    fn truncate(bits: u64) -> W;
    fn load(&self, order: Ordering) -> W;
    fn store(&self, value: W, order: Ordering);
    fn fetch_add(&self, value: W, order: Ordering) -> W;
    fn fetch_and(&self, value: W, order: Ordering) -> W;
    fn fetch_or(&self, value: W, order: Ordering) -> W;
    fn swap(&self, value: W, order: Ordering) -> W;
    /// Returns the value found, whether or not it was replaced.
    fn compare_swap(&self, expected: W, value: W) -> W;
}

macro_rules! words {
    ($($word:ty: $unsigned:ty, $atomic:ident;)*) => {$(
        impl Word for $word {}

        impl Sealed for $word {
            type __Atomic = atomic::$atomic;
        }

        impl AtomicInteger<$word> for atomic::$atomic {
            #[inline]
            fn widen(word: $word) -> u64 {
                word as $unsigned as u64
            }

            #[inline]
            fn truncate(bits: u64) -> $word {
                bits as $word
            }

            #[inline]
            fn load(&self, order: Ordering) -> $word {
                self.load(order)
            }

            #[inline]
            fn store(&self, value: $word, order: Ordering) {
                self.store(value, order);
            }

            words!(@updates $word: fetch_add fetch_and fetch_or swap);

            #[inline]
            fn compare_swap(&self, expected: $word, value: $word) -> $word {
                let (Ok(found) | Err(found)) =
                    self.compare_exchange(expected, value, Ordering::Relaxed, Ordering::Relaxed);
                found
            }
        }
    )*};
    (@updates $word:ty: $($method:ident)*) => {$(
        #[inline]
        fn $method(&self, value: $word, order: Ordering) -> $word {
            self.$method(value, order)
        }
    )*};
}

words! {
    u8: u8, AtomicU8;
    i8: u8, AtomicI8;
    u16: u16, AtomicU16;
    i16: u16, AtomicI16;
    u32: u32, AtomicU32;
    i32: u32, AtomicI32;
    usize: usize, AtomicUsize;
    isize: usize, AtomicIsize;
}

#[cfg(target_has_atomic = "64")]
words! {
    u64: u64, AtomicU64;
    i64: u64, AtomicI64;
}
