//! Linux's `this_cpu_*` operations.

use super::per_cpu::PerCpu;
use super::storage::{self, Storage};
use crate::backend::{self, Copies};
use crate::local::word::Local;
use crate::memory::Area;
use crate::word::op::{self, Operands, Operation, Route};
use crate::word::types::{Atomic, Bits, Number, Scalar, Word};

macro_rules! example {
    ($code:literal) => {
        concat!(
            "\n```\n",
            "# use percpu_runtime::*;\n",
            "#[per_cpu]\n",
            "static N: Local<i32> = Local::new(5);\n\n",
            "let _one_cpu = PreemptGuard::new(); // only so that the assertion sees the same copy\n",
            $code,
            "\n```",
        )
    };
}

/// Operations that find this CPU's copy and change it in one step, with no guard.
///
/// Inside a guard they act on the guard's CPU. Outside, two of them may act on different copies.
///
/// In a kernel they call no hook of `Preemption` or `Masking`, and nor does
/// [`this_cpu_ptr`](PerCpu::this_cpu_ptr), so those hooks may use them. The exception is the first
/// use of a lazy copy, or of a box's copy in a late area.
impl<W: Scalar, S: Storage + ?Sized> PerCpu<Local<W>, S> {
    /// Reads this CPU's copy.
    #[doc = example!("assert_eq!(N.this_cpu_read(), 5);")]
    #[inline]
    pub fn this_cpu_read(&self) -> W {
        self.apply::<op::Read>(Operands::of(W::zero()))
    }

    /// Stores `value` in this CPU's copy.
    #[doc = example!("N.this_cpu_write(9); assert_eq!(N.this_cpu_read(), 9);")]
    #[inline]
    pub fn this_cpu_write(&self, value: W) {
        self.apply::<op::Write>(Operands::of(value));
    }

    /// Stores `value` in this CPU's copy, and returns the old value.
    #[doc = example!("assert_eq!((N.this_cpu_xchg(9), N.this_cpu_read()), (5, 9));")]
    #[inline]
    pub fn this_cpu_xchg(&self, value: W) -> W {
        self.apply::<op::Swap>(Operands::of(value))
    }

    /// Stores `new` in this CPU's copy if that is `old`. Returns the value that it found, which
    /// equals `old` on success.
    #[doc = example!("assert_eq!((N.this_cpu_cmpxchg(5, 9), N.this_cpu_cmpxchg(5, 1)), (5, 9));")]
    #[inline]
    pub fn this_cpu_cmpxchg(&self, old: W, new: W) -> W {
        self.apply::<op::CompareSwap>(Operands { value: new, expected: old })
    }

    /// Replaces this CPU's copy with `f` of it, and returns the old value: for a maximum, say, or
    /// a count that saturates.
    ///
    /// It retries a compare-and-swap, so `f` may run again, perhaps on another CPU's copy. `f` runs
    /// with no guard.
    #[doc = example!("assert_eq!((N.this_cpu_update(|old| old.max(9)), N.this_cpu_read()), (5, 9));")]
    #[inline]
    pub fn this_cpu_update(&self, mut f: impl FnMut(W) -> W) -> W {
        let mut old = self.this_cpu_read();
        loop {
            let found = self.this_cpu_cmpxchg(old, f(old));
            if found.bits() == old.bits() {
                return found;
            }
            old = found;
        }
    }

    #[inline(always)]
    fn apply<O: Operation>(&self, operands: Operands<W>) -> W {
        backend::this_cpu::<O, W>(self, operands)
    }
}

// SAFETY: a storage's route leads to the copy that it locates, which is a `Local<W>`.
unsafe impl<W: Scalar, S: Storage + ?Sized> Copies<W> for PerCpu<Local<W>, S> {
    #[inline(always)]
    fn route(&self) -> Option<Route> {
        storage::route(&self.storage)
    }

    #[cfg(bare_metal)]
    #[inline(always)]
    fn existing_word(&self, area: Area) -> Option<*const Atomic<W>> {
        storage::find(&self.storage, area).map(|local| local.cast_const().cast())
    }

    #[inline(always)]
    fn word(&self, area: Area) -> &Atomic<W> {
        &self.shared(area).word
    }
}

/// The operations on a number.
impl<W: Number, S: Storage + ?Sized> PerCpu<Local<W>, S> {
    /// Adds `value` to this CPU's copy.
    #[doc = example!("N.this_cpu_add(2); assert_eq!(N.this_cpu_read(), 7);")]
    #[inline]
    pub fn this_cpu_add(&self, value: W) {
        if W::IS_FLOAT {
            self.this_cpu_update(|old| old.plus(value));
        } else {
            self.apply::<op::Add>(Operands::of(value));
        }
    }

    /// Subtracts `value` from this CPU's copy.
    #[doc = example!("N.this_cpu_sub(2); assert_eq!(N.this_cpu_read(), 3);")]
    #[inline]
    pub fn this_cpu_sub(&self, value: W) {
        if W::IS_FLOAT {
            self.this_cpu_add(value.negated());
        } else {
            self.apply::<op::Sub>(Operands::of(value));
        }
    }

    /// The sum of all copies, initial values included. Integers wrap.
    ///
    /// It counts each change that happened before the call. It is no snapshot: of the changes that
    /// other CPUs make meanwhile, it may count any. So a gauge that goes up on one CPU and down on
    /// another can read below zero, or wrap if it is unsigned. Give a gauge a signed type and clamp
    /// the sum, as `Counter::sum_positive` does.
    ///
    /// ```
    /// use percpu_runtime::{Local, per_cpu};
    ///
    /// #[per_cpu]
    /// static JOBS: Local<u64> = Local::new(0);
    ///
    /// std::thread::scope(|threads| {
    ///     for _ in 0..4 {
    ///         threads.spawn(|| JOBS.this_cpu_inc());
    ///     }
    /// });
    /// assert_eq!(JOBS.sum(), 4);
    /// ```
    pub fn sum(&self) -> W {
        self.iter().fold(W::default(), |sum, copy| sum.plus(copy.read()))
    }
}

/// The operations on an integer.
impl<W: Word, S: Storage + ?Sized> PerCpu<Local<W>, S> {
    /// Adds one to this CPU's copy.
    #[doc = example!("N.this_cpu_inc(); assert_eq!(N.this_cpu_read(), 6);")]
    #[inline]
    pub fn this_cpu_inc(&self) {
        self.apply::<op::Inc>(Operands::of(W::one()));
    }

    /// Subtracts one from this CPU's copy.
    #[doc = example!("N.this_cpu_dec(); assert_eq!(N.this_cpu_read(), 4);")]
    #[inline]
    pub fn this_cpu_dec(&self) {
        self.apply::<op::Dec>(Operands::of(W::one()));
    }

    /// Clears the bits of this CPU's copy that are clear in `mask`.
    #[doc = example!("N.this_cpu_and(0b110); assert_eq!(N.this_cpu_read(), 0b100);")]
    #[inline]
    pub fn this_cpu_and(&self, mask: W) {
        self.apply::<op::And>(Operands::of(mask));
    }

    /// Sets the bits of this CPU's copy that are set in `mask`.
    #[doc = example!("N.this_cpu_or(0b110); assert_eq!(N.this_cpu_read(), 0b111);")]
    #[inline]
    pub fn this_cpu_or(&self, mask: W) {
        self.apply::<op::Or>(Operands::of(mask));
    }

    /// Flips the bits of this CPU's copy that are set in `mask`.
    #[doc = example!("N.this_cpu_xor(0b110); assert_eq!(N.this_cpu_read(), 0b011);")]
    #[inline]
    pub fn this_cpu_xor(&self, mask: W) {
        self.apply::<op::Xor>(Operands::of(mask));
    }

    /// Adds `value` to this CPU's copy, and returns the new value.
    #[doc = example!("assert_eq!(N.this_cpu_add_return(2), 7);")]
    #[inline]
    pub fn this_cpu_add_return(&self, value: W) -> W {
        self.apply::<op::FetchAdd>(Operands::of(value)).plus(value)
    }

    /// Subtracts `value` from this CPU's copy, and returns the new value.
    #[doc = example!("assert_eq!(N.this_cpu_sub_return(2), 3);")]
    #[inline]
    pub fn this_cpu_sub_return(&self, value: W) -> W {
        self.this_cpu_add_return(value.negated())
    }

    /// Adds one to this CPU's copy, and returns the new value.
    #[doc = example!("assert_eq!(N.this_cpu_inc_return(), 6);")]
    #[inline]
    pub fn this_cpu_inc_return(&self) -> W {
        self.this_cpu_add_return(W::one())
    }

    /// Subtracts one from this CPU's copy, and returns the new value.
    #[doc = example!("assert_eq!(N.this_cpu_dec_return(), 4);")]
    #[inline]
    pub fn this_cpu_dec_return(&self) -> W {
        self.this_cpu_sub_return(W::one())
    }
}
