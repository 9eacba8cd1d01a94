//! The types that local operations work on.

use core::fmt::{Debug, Display};
use core::hash::Hash;
use core::mem;

pub(crate) use super::storage::AtomicScalar;
use super::storage::Sealed;

/// A type that a [`Local`](crate::Local) can hold: a [`Number`], a `bool` or a `*mut T`.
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
    label = "not a number of up to 64 bits, a `bool` or a `*mut T`",
    note = "for any other type, use `LocalLock<{Self}>` or `Cell<{Self}>`"
)]
pub trait Scalar: Copy + Debug + Sealed {}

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

macro_rules! mark {
    ($traits:tt for $($scalar:ty),+) => { $(mark!(@ $traits $scalar);)+ };
    (@ [$($marker:ident),+] $scalar:ty) => { $(impl $marker for $scalar {})+ };
}

impl<T> Scalar for *mut T {}
mark!([Scalar] for bool);
mark!([Scalar, Number] for f32);
mark!([Scalar, Number, Word] for u8, i8, u16, i16, u32, i32, usize, isize);
#[cfg(target_has_atomic = "64")]
mark!([Scalar, Number] for f64);
#[cfg(target_has_atomic = "64")]
mark!([Scalar, Number, Word] for u64, i64);

pub(crate) type Atomic<W> = <W as Sealed>::__Atomic;

/// The bits of any [`Scalar`], and arithmetic on a [`Number`].
pub(crate) trait Bits: Scalar {
    const IS_FLOAT: bool = Atomic::<Self>::IS_FLOAT;

    /// The bit pattern, zero-extended. It is for comparing.
    #[inline]
    fn bits(self) -> u64 {
        Atomic::<Self>::bits(self)
    }

    /// As [`bits`](Self::bits), for assembly to store. It exposes a pointer's provenance.
    #[allow(dead_code, reason = "some targets have no assembly that stores")]
    #[inline]
    fn widen(self) -> u64 {
        Atomic::<Self>::expose(self)
    }

    /// What assembly has loaded.
    ///
    /// # Safety
    ///
    /// The low bits are zero, or those of a `Self`.
    #[allow(dead_code, reason = "some targets have no assembly that loads")]
    #[inline]
    unsafe fn narrow(bits: u64) -> Self {
        if size_of::<Self>() == 1 {
            // SAFETY: the caller says so. A checked `bool` would cost an instruction.
            unsafe { mem::transmute_copy(&(bits as u8)) }
        } else {
            Atomic::<Self>::recover(bits)
        }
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
        Atomic::<Self>::recover(1)
    }

    #[inline]
    fn plus(self, other: Self) -> Self {
        Atomic::<Self>::plus(self, other)
    }

    #[inline]
    fn negated(self) -> Self {
        Atomic::<Self>::negated(self)
    }

    #[inline]
    fn has_sign_bit(self) -> bool {
        self.bits() >> (8 * size_of::<Self>() - 1) != 0
    }
}

impl<W: Scalar> Bits for W {}
