//! The types that local operations work on, and the atomic type that holds each.

use core::convert::identity;
use core::fmt::{Debug, Display};
use core::hash::Hash;
use core::panic::RefUnwindSafe;
use core::{mem, ptr};

use super::atomic::{self, Ordering};

/// A type that a [`Local`](crate::Local) can hold: a [`Number`], a `bool` or a raw pointer.
///
/// Each can be read, set and exchanged. An exchange compares bit patterns, and a pointer keeps its
/// provenance. The 64-bit types need a target with 64-bit atomics. The trait is sealed.
///
/// ```
/// use core::ptr;
/// use percpu_runtime::{Local, PreemptGuard, per_cpu};
///
/// struct Task(u32);
///
/// #[per_cpu]
/// static CURRENT: Local<*mut Task> = Local::new(ptr::null_mut());
///
/// let mut task = Task(7);
/// let _one_cpu = PreemptGuard::new();
/// CURRENT.this_cpu_write(&raw mut task);
/// // SAFETY: the task is still alive.
/// assert_eq!(unsafe { (*CURRENT.this_cpu_read()).0 }, 7);
/// ```
#[diagnostic::on_unimplemented(
    message = "`Local` cannot hold a `{Self}`",
    label = "not a number of up to 64 bits, a `bool` or a thin raw pointer",
    note = "for any other type, use `LocalLock<{Self}>` or `Cell<{Self}>`"
)]
#[expect(private_bounds, reason = "it seals the trait, and keeps the methods from users")]
pub trait Scalar: Copy + Debug + Bits {}

/// A [`Scalar`] that can be added and summed: a [`Word`], an `f32` or an `f64`.
///
/// Adding a float retries a compare-and-swap. The rounding of a sum depends on which CPU added what.
///
/// ```
/// use percpu_runtime::{Local, per_cpu};
///
/// #[per_cpu]
/// static SECONDS: Local<f64> = Local::new(0.0);
///
/// SECONDS.this_cpu_add(0.25);
/// assert_eq!(SECONDS.sum(), 0.25);
/// ```
#[diagnostic::on_unimplemented(message = "a `Local<{Self}>` has no arithmetic")]
pub trait Number: Scalar + Display + Default + PartialOrd + Send + Sync + 'static {}

/// An integer type that a [`Local`](crate::Local) can hold: signed or unsigned, up to 64 bits.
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
#[diagnostic::on_unimplemented(message = "this operation needs an integer, not a `{Self}`")]
pub trait Word: Number + Ord + Hash {}

pub(crate) type Atomic<W> = <W as Bits>::__Atomic;

/// One vocabulary for all scalars and their atomic types.
pub(crate) trait Bits: Copy {
    /// The atomic type of the same size and bit patterns. Its name clashes with none of a user's.
    type __Atomic: Send + Sync + Unpin + RefUnwindSafe;

    const IS_FLOAT: bool = false;

    /// The bit pattern, zero-extended. It exposes a pointer's provenance, for assembly to store.
    fn bits(self) -> u64;

    /// The inverse of [`bits`](Self::bits). It ignores the high bits.
    ///
    /// # Safety
    ///
    /// The low bits are those of a `Self`.
    unsafe fn recover(bits: u64) -> Self;

    fn load(word: &Self::__Atomic, order: Ordering) -> Self;
    fn store(word: &Self::__Atomic, value: Self, order: Ordering);

    // x86_64 has its own instruction for each of the rest.

    #[cfg(not(x86_64_assembly))]
    fn swap(word: &Self::__Atomic, value: Self) -> Self;

    /// Returns the value found, whether or not it was replaced.
    #[cfg(not(x86_64_assembly))]
    fn compare_swap(word: &Self::__Atomic, expected: Self, value: Self) -> Self;

    /// Applies an operation that only an integer has, and returns the value found.
    #[cfg(not(x86_64_assembly))]
    fn fetch(_: &Self::__Atomic, _: super::op::Kind, _: Self, _: Ordering) -> Self {
        unreachable!("the public bounds admit only integers")
    }

    /// The sum of two numbers. Integers wrap.
    fn plus(self, _: Self) -> Self {
        unreachable!("the public bounds admit only numbers")
    }

    fn negated(self) -> Self {
        unreachable!("the public bounds admit only numbers")
    }

    /// Zero, `false` or null.
    #[inline]
    fn zero() -> Self {
        // SAFETY: each scalar has that bit pattern.
        unsafe { mem::zeroed() }
    }

    #[inline]
    fn one() -> Self
    where
        Self: Word,
    {
        // SAFETY: an integer has each bit pattern.
        unsafe { Self::recover(1) }
    }
}

/// The items that each scalar has. `$into` and `$from` convert to and from what its atomic holds.
macro_rules! held_in {
    ($atomic:ty, $into:expr, $from:expr, bits: $bits:expr, recover: $recover:expr) => {
        type __Atomic = $atomic;

        #[inline]
        fn bits(self) -> u64 {
            $bits(self)
        }

        #[inline]
        unsafe fn recover(bits: u64) -> Self {
            $recover(bits)
        }

        #[inline]
        fn load(word: &$atomic, order: Ordering) -> Self {
            $from(word.load(order))
        }

        #[inline]
        fn store(word: &$atomic, value: Self, order: Ordering) {
            word.store($into(value), order);
        }

        #[cfg(not(x86_64_assembly))]
        #[inline]
        fn swap(word: &$atomic, value: Self) -> Self {
            $from(word.swap($into(value), Ordering::Relaxed))
        }

        #[cfg(not(x86_64_assembly))]
        #[inline]
        fn compare_swap(word: &$atomic, expected: Self, value: Self) -> Self {
            let order = Ordering::Relaxed;
            let (Ok(found) | Err(found)) =
                word.compare_exchange($into(expected), $into(value), order, order);
            $from(found)
        }
    };
}

macro_rules! integers {
    ($($word:ty: $unsigned:ty, $atomic:ident;)*) => {$(
        impl Scalar for $word {}
        impl Number for $word {}
        impl Word for $word {}

        impl Bits for $word {
            held_in!(
                atomic::$atomic, identity, identity,
                bits: |word| word as $unsigned as u64, recover: |bits| bits as $word
            );

            #[cfg(not(x86_64_assembly))]
            #[inline(always)]
            fn fetch(word: &Self::__Atomic, kind: super::op::Kind, value: Self, order: Ordering) -> Self {
                match kind {
                    super::op::Kind::And => word.fetch_and(value, order),
                    super::op::Kind::Or => word.fetch_or(value, order),
                    super::op::Kind::Xor => word.fetch_xor(value, order),
                    _ => word.fetch_add(value, order),
                }
            }

            #[inline]
            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }

            #[inline]
            fn negated(self) -> Self {
                self.wrapping_neg()
            }
        }
    )*};
}

macro_rules! float {
    ($float:ty, $atomic:ident) => {
        impl Scalar for $float {}
        impl Number for $float {}

        impl Bits for $float {
            const IS_FLOAT: bool = true;

            held_in!(
                atomic::$atomic, Self::to_bits, Self::from_bits,
                bits: |float| Self::to_bits(float).into(), recover: |bits| Self::from_bits(bits as _)
            );

            #[inline]
            fn plus(self, other: Self) -> Self {
                self + other
            }

            #[inline]
            fn negated(self) -> Self {
                -self
            }
        }
    };
}

macro_rules! pointer {
    ($pointer:ty) => {
        impl<T> Scalar for $pointer {}

        impl<T> Bits for $pointer {
            held_in!(
                atomic::AtomicPtr<T>, |pointer| pointer as *mut T, |pointer| pointer as Self,
                bits: |pointer| Self::expose_provenance(pointer) as u64,
                recover: |bits| ptr::with_exposed_provenance_mut::<T>(bits as usize) as Self
            );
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
pointer!(*mut T);
pointer!(*const T);

#[cfg(target_has_atomic = "64")]
integers! {
    u64: u64, AtomicU64;
    i64: u64, AtomicI64;
}
#[cfg(target_has_atomic = "64")]
float!(f64, AtomicU64);

impl Scalar for bool {}

impl Bits for bool {
    held_in!(
        atomic::AtomicBool, identity, identity,
        bits: u64::from,
        // SAFETY: the caller of `recover` gives the bits of a `bool`. A test would cost an instruction.
        recover: |bits| unsafe { mem::transmute_copy(&(bits as u8)) }
    );
}
