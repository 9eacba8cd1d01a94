//! The integer types that local operations work on.

use core::fmt::Debug;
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
pub trait Word: Copy + Debug + Default + Eq + Send + Sync + 'static + Integer {}

/// What the operations need of a [`Word`].
pub trait Integer: Sized {
    /// The atomic type of the same size and bit pattern.
    type Atomic: AtomicInteger<Self>;

    /// The bit pattern, zero-extended.
    fn widen(self) -> u64;

    /// The low bits of `bits`.
    fn truncate(bits: u64) -> Self;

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

/// The methods that the atomic integers have in common.
pub trait AtomicInteger<W>: Send + Sync + Unpin + core::panic::RefUnwindSafe {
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

        impl Integer for $word {
            type Atomic = atomic::$atomic;

            #[inline]
            fn widen(self) -> u64 {
                self as $unsigned as u64
            }

            #[inline]
            fn truncate(bits: u64) -> Self {
                bits as Self
            }
        }

        impl AtomicInteger<$word> for atomic::$atomic {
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
