//! Linux's `this_cpu_*` operations.

use super::per_cpu::PerCpu;
use super::storage::{self, Storage};
use crate::backend;
use crate::cpu::preempt_guard::PreemptGuard;
use crate::local::word::Local;
use crate::word::op::{self, Operands, Operation};
use crate::word::types::{Bits, Word};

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
impl<W: Word, S: Storage + ?Sized> PerCpu<Local<W>, S> {
    /// Reads this CPU's copy.
    #[doc = example!("assert_eq!(N.this_cpu_read(), 5);")]
    #[inline]
    pub fn this_cpu_read(&self) -> W {
        self.apply::<op::Read>(Operands::of(W::default()))
    }

    /// Stores `value` in this CPU's copy.
    #[doc = example!("N.this_cpu_write(9); assert_eq!(N.this_cpu_read(), 9);")]
    #[inline]
    pub fn this_cpu_write(&self, value: W) {
        self.apply::<op::Write>(Operands::of(value));
    }

    /// Adds `value` to this CPU's copy.
    #[doc = example!("N.this_cpu_add(2); assert_eq!(N.this_cpu_read(), 7);")]
    #[inline]
    pub fn this_cpu_add(&self, value: W) {
        self.apply::<op::Add>(Operands::of(value));
    }

    /// Subtracts `value` from this CPU's copy.
    #[doc = example!("N.this_cpu_sub(2); assert_eq!(N.this_cpu_read(), 3);")]
    #[inline]
    pub fn this_cpu_sub(&self, value: W) {
        self.apply::<op::Sub>(Operands::of(value));
    }

    /// Adds one to this CPU's copy.
    #[doc = example!("N.this_cpu_inc(); assert_eq!(N.this_cpu_read(), 6);")]
    #[inline]
    pub fn this_cpu_inc(&self) {
        self.apply::<op::Inc>(Operands::one());
    }

    /// Subtracts one from this CPU's copy.
    #[doc = example!("N.this_cpu_dec(); assert_eq!(N.this_cpu_read(), 4);")]
    #[inline]
    pub fn this_cpu_dec(&self) {
        self.apply::<op::Dec>(Operands::one());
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
        self.this_cpu_add_return(W::truncate(1))
    }

    /// Subtracts one from this CPU's copy, and returns the new value.
    #[doc = example!("assert_eq!(N.this_cpu_dec_return(), 4);")]
    #[inline]
    pub fn this_cpu_dec_return(&self) -> W {
        self.this_cpu_sub_return(W::truncate(1))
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

    /// The wrapping sum of all copies, initial values included.
    ///
    /// It counts each change that happened before the call. It is no snapshot: of the changes that
    /// other CPUs make meanwhile, it may count any.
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

    #[inline(always)]
    fn apply<O: Operation>(&self, operands: Operands<W>) -> W {
        let Some(route) = storage::route(&self.storage) else {
            return self.local(&PreemptGuard::new()).apply::<O>(operands);
        };
        // SAFETY: a storage's route leads to the copy that it locates, which is a `Local<W>`.
        unsafe { backend::this_cpu::<O, W>(route, operands, |area| &self.shared(area).word) }
    }
}
