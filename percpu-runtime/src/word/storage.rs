//! The atomic type that holds each scalar.

use core::panic::RefUnwindSafe;
use core::ptr;

use super::atomic::{self, Ordering, Ordering::Relaxed};

/// Callers can reach the items of a supertrait, so this has as few as it can.
pub trait Sealed: Copy {
    /// The atomic type of the same size and bit pattern.
    #[doc(hidden)]
    type __Atomic: AtomicScalar<Self>;
}

/// One vocabulary for the atomic types. The defaults treat the bits as an integer.
pub trait AtomicScalar<W: Copy>: Send + Sync + Unpin + RefUnwindSafe {
    const IS_FLOAT: bool = false;

    fn bits(value: W) -> u64;

    /// The inverse of [`expose`](Self::expose).
    fn recover(bits: u64) -> W;

    #[inline]
    fn expose(value: W) -> u64 {
        Self::bits(value)
    }

    #[inline]
    fn plus(value: W, other: W) -> W {
        Self::recover(Self::bits(value).wrapping_add(Self::bits(other)))
    }

    #[inline]
    fn negated(value: W) -> W {
        Self::recover(Self::bits(value).wrapping_neg())
    }

    fn load(&self, order: Ordering) -> W;
    fn store(&self, value: W, order: Ordering);
    fn swap(&self, value: W, order: Ordering) -> W;

    /// Returns the value found, whether or not it was replaced.
    fn compare_swap(&self, expected: W, value: W) -> W;

    // The public bounds admit only integers to these four.

    fn fetch_add(&self, _: W, _: Ordering) -> W {
        unreachable!()
    }

    fn fetch_and(&self, _: W, _: Ordering) -> W {
        unreachable!()
    }

    fn fetch_or(&self, _: W, _: Ordering) -> W {
        unreachable!()
    }

    fn fetch_xor(&self, _: W, _: Ordering) -> W {
        unreachable!()
    }
}

/// The methods that each atomic type has. `$into` and `$from` convert to and from what it holds.
macro_rules! accesses {
    ($scalar:ty, $into:expr, $from:expr) => {
        #[inline]
        fn load(&self, order: Ordering) -> $scalar {
            $from(self.load(order))
        }

        #[inline]
        fn store(&self, value: $scalar, order: Ordering) {
            self.store($into(value), order);
        }

        #[inline]
        fn swap(&self, value: $scalar, order: Ordering) -> $scalar {
            $from(self.swap($into(value), order))
        }

        #[inline]
        fn compare_swap(&self, expected: $scalar, value: $scalar) -> $scalar {
            let (Ok(found) | Err(found)) =
                self.compare_exchange($into(expected), $into(value), Relaxed, Relaxed);
            $from(found)
        }
    };
    ($scalar:ty) => {
        accesses!($scalar, core::convert::identity, core::convert::identity);
    };
}

macro_rules! integers {
    ($($word:ty: $unsigned:ty, $atomic:ident;)*) => {$(
        impl Sealed for $word {
            type __Atomic = atomic::$atomic;
        }

        impl AtomicScalar<$word> for atomic::$atomic {
            #[inline]
            fn bits(value: $word) -> u64 {
                value as $unsigned as u64
            }

            #[inline]
            fn recover(bits: u64) -> $word {
                bits as $word
            }

            accesses!($word);
            integers!(@updates $word: fetch_add fetch_and fetch_or fetch_xor);
        }
    )*};
    (@updates $word:ty: $($method:ident)*) => {$(
        #[inline]
        fn $method(&self, value: $word, order: Ordering) -> $word {
            self.$method(value, order)
        }
    )*};
}

macro_rules! float {
    ($float:ty, $atomic:ident) => {
        impl Sealed for $float {
            type __Atomic = atomic::$atomic;
        }

        impl AtomicScalar<$float> for atomic::$atomic {
            const IS_FLOAT: bool = true;

            #[inline]
            fn bits(value: $float) -> u64 {
                value.to_bits().into()
            }

            #[inline]
            fn recover(bits: u64) -> $float {
                <$float>::from_bits(bits as _)
            }

            #[inline]
            fn plus(value: $float, other: $float) -> $float {
                value + other
            }

            #[inline]
            fn negated(value: $float) -> $float {
                -value
            }

            accesses!($float, <$float>::to_bits, <$float>::from_bits);
        }
    };
}

integers! {
    u8: u8, AtomicU8;
    i8: u8, AtomicI8;
    u16: u16, AtomicU16;
    i16: u16, AtomicI16;
    u32: u32, AtomicU32;
    i32: u32, AtomicI32;
    usize: usize, AtomicUsize;
    isize: usize, AtomicIsize;
}
float!(f32, AtomicU32);

#[cfg(target_has_atomic = "64")]
integers! {
    u64: u64, AtomicU64;
    i64: u64, AtomicI64;
}
#[cfg(target_has_atomic = "64")]
float!(f64, AtomicU64);

impl Sealed for bool {
    type __Atomic = atomic::AtomicBool;
}

impl AtomicScalar<bool> for atomic::AtomicBool {
    #[inline]
    fn bits(value: bool) -> u64 {
        value.into()
    }

    #[inline]
    fn recover(bits: u64) -> bool {
        bits != 0
    }

    accesses!(bool);
}

impl<T> Sealed for *mut T {
    type __Atomic = atomic::AtomicPtr<T>;
}

impl<T> AtomicScalar<*mut T> for atomic::AtomicPtr<T> {
    #[inline]
    fn bits(value: *mut T) -> u64 {
        value.addr() as u64
    }

    #[inline]
    fn expose(value: *mut T) -> u64 {
        value.expose_provenance() as u64
    }

    #[inline]
    fn recover(bits: u64) -> *mut T {
        ptr::with_exposed_provenance_mut(bits as usize)
    }

    accesses!(*mut T);
}
