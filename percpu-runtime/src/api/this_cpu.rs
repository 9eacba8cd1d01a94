//! Linux's `this_cpu_*` operations.

use core::marker::PhantomData;

use super::cpus::cpus;
use super::local::Local;
use super::per_cpu::PerCpu;
use crate::arch;
use crate::arch::sequence::Sequence;
use crate::backend::{self, Update};
use crate::layout::storage::{Route, Storage, Whole};
use crate::word::op::{self, Operands, Operation};
use crate::word::scalar::{Number, Scalar, Word};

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
/// Each is atomic and relaxed: it orders no other memory access for other CPUs. To publish data, use
/// [`set_release`](crate::LocalRef::set_release) inside a guard.
///
/// In a kernel they call no hook of `Preemption` or `Masking`, and nor does
/// [`this_cpu_ptr`](PerCpu::this_cpu_ptr), so those hooks may use them. The exception is the first
/// use of a lazy copy, or of a box's copy in a late area.
impl<W: Scalar, S: Storage + ?Sized> PerCpu<Local<W>, S> {
    /// Reads this CPU's copy.
    #[doc = example!("assert_eq!(N.this_cpu_read(), 5);")]
    #[inline]
    pub fn this_cpu_read(&self) -> W {
        self.fetch::<op::Read>(move || Operands::of(W::zero()))
    }

    /// Stores `value` in this CPU's copy.
    #[doc = example!("N.this_cpu_write(9); assert_eq!(N.this_cpu_read(), 9);")]
    #[inline]
    pub fn this_cpu_write(&self, value: W) {
        self.apply::<op::Write>(move || Operands::of(value));
    }

    /// Stores `value` in this CPU's copy, and returns the old value.
    #[doc = example!("assert_eq!((N.this_cpu_xchg(9), N.this_cpu_read()), (5, 9));")]
    #[inline]
    pub fn this_cpu_xchg(&self, value: W) -> W {
        self.fetch::<op::Swap>(move || Operands::of(value))
    }

    /// Stores `new` in this CPU's copy if that is `old`. Returns the value that it found, which
    /// equals `old` on success.
    #[doc = example!("assert_eq!((N.this_cpu_cmpxchg(5, 9), N.this_cpu_cmpxchg(5, 1)), (5, 9));")]
    #[inline]
    pub fn this_cpu_cmpxchg(&self, old: W, new: W) -> W {
        self.fetch::<op::CompareSwap>(move || Operands { value: new, expected: old })
    }

    /// Replaces this CPU's copy with `f` of it, and returns the old value: for a count that
    /// saturates, say.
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
    fn fetch<O: Operation>(&self, operands: impl Fn() -> Operands<W> + Copy) -> W {
        // SAFETY: the copies are `Local<W>`s.
        unsafe {
            backend::this_cpu(&self.storage, Apply(operands, |found| found, PhantomData::<O>))
        }
    }

    /// With no result, each step of the slow path can be a tail call.
    #[inline(always)]
    fn apply<O: Operation>(&self, operands: impl Fn() -> Operands<W> + Copy) {
        // SAFETY: the copies are `Local<W>`s.
        unsafe { backend::this_cpu(&self.storage, Apply(operands, drop, PhantomData::<O>)) }
    }
}

/// One operation on a `Local<W>`, between two closures. The first gives the operands, so that a call
/// site passes to the slow path only those that are not constants. The second takes what was found.
#[derive(Clone, Copy)]
struct Apply<O, In, Out>(In, Out, PhantomData<O>);

impl<O: Operation, W: Scalar, R, In, Out> Update for Apply<O, In, Out>
where
    In: Fn() -> Operands<W> + Copy,
    Out: Fn(W) -> R + Copy,
{
    type Output = R;

    #[inline(always)]
    unsafe fn as_owner(self, copy: *mut u8) -> R {
        // SAFETY: a `Local` is its word, and the owner is the only writer.
        self.1(unsafe { arch::local::apply::<O, W>(&*copy.cast(), self.0()) })
    }

    #[inline(always)]
    unsafe fn in_sequence(self, sequence: Sequence, route: Route) -> Option<R> {
        // SAFETY: the sequence is this thread's, and the route leads to a `Local<W>`.
        unsafe { sequence.apply::<O, W>(route, self.0()) }.map(self.1)
    }

    #[cfg(bare_metal)]
    #[inline(always)]
    unsafe fn by_register(self, address: usize) -> Option<R> {
        // SAFETY: this CPU has been started, and the address is that of its `Local<W>`.
        Some(self.1(unsafe { arch::cpu::apply::<O, W>(address, self.0()) }))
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
            self.apply::<op::Add>(move || Operands::of(value));
        }
    }

    /// Subtracts `value` from this CPU's copy.
    #[doc = example!("N.this_cpu_sub(2); assert_eq!(N.this_cpu_read(), 3);")]
    #[inline]
    pub fn this_cpu_sub(&self, value: W) {
        if W::IS_FLOAT {
            self.this_cpu_add(value.negated());
        } else {
            self.apply::<op::Sub>(move || Operands::of(value));
        }
    }

    /// Raises this CPU's copy to `value`, if it is lower: for a high-water mark. It writes nothing
    /// otherwise, nor if either is a NaN.
    #[doc = example!("N.this_cpu_max(9); N.this_cpu_max(7); assert_eq!(N.this_cpu_read(), 9);")]
    #[inline]
    pub fn this_cpu_max(&self, value: W) {
        self.replace_while(|old| old < value, value);
    }

    /// Lowers this CPU's copy to `value`, if it is higher. It writes nothing otherwise, nor if
    /// either is a NaN.
    #[doc = example!("N.this_cpu_min(2); N.this_cpu_min(3); assert_eq!(N.this_cpu_read(), 2);")]
    #[inline]
    pub fn this_cpu_min(&self, value: W) {
        self.replace_while(|old| old > value, value);
    }

    #[inline(always)]
    fn replace_while(&self, should_replace: impl Fn(W) -> bool, value: W) {
        let mut old = self.this_cpu_read();
        while should_replace(old) {
            let found = self.this_cpu_cmpxchg(old, value);
            if found.bits() == old.bits() {
                return;
            }
            old = found;
        }
    }

    /// The sum of all copies, initial values included. Integers wrap.
    ///
    /// It counts each change that happened before the call. It is no snapshot: of the changes that
    /// other CPUs make meanwhile, it may count any. So a gauge that goes up on one CPU and down on
    /// another can read below zero, or wrap if it is unsigned. Give a gauge a signed type and clamp
    /// the sum, as `Counter::sum_positive` does.
    ///
    /// It makes each copy that is missing, as [`remote`](Self::remote) does, unless that would be zero
    /// because the box is a zeroed one.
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
        let add = |sum: W, copy: &Local<W>| sum.plus(copy.read());
        if self.storage.__split().0.starts_as_zeros() {
            cpus().filter_map(|cpu| self.try_remote(cpu)).fold(W::default(), add)
        } else {
            self.iter().fold(W::default(), add)
        }
    }
}

/// The operations on an integer.
impl<W: Word, S: Storage + ?Sized> PerCpu<Local<W>, S> {
    /// Adds one to this CPU's copy.
    #[doc = example!("N.this_cpu_inc(); assert_eq!(N.this_cpu_read(), 6);")]
    #[inline]
    pub fn this_cpu_inc(&self) {
        self.apply::<op::Inc>(move || Operands::of(W::one()));
    }

    /// Subtracts one from this CPU's copy.
    #[doc = example!("N.this_cpu_dec(); assert_eq!(N.this_cpu_read(), 4);")]
    #[inline]
    pub fn this_cpu_dec(&self) {
        self.apply::<op::Dec>(move || Operands::of(W::one()));
    }

    /// Clears the bits of this CPU's copy that are clear in `mask`.
    #[doc = example!("N.this_cpu_and(0b110); assert_eq!(N.this_cpu_read(), 0b100);")]
    #[inline]
    pub fn this_cpu_and(&self, mask: W) {
        self.apply::<op::And>(move || Operands::of(mask));
    }

    /// Sets the bits of this CPU's copy that are set in `mask`.
    #[doc = example!("N.this_cpu_or(0b110); assert_eq!(N.this_cpu_read(), 0b111);")]
    #[inline]
    pub fn this_cpu_or(&self, mask: W) {
        self.apply::<op::Or>(move || Operands::of(mask));
    }

    /// Flips the bits of this CPU's copy that are set in `mask`.
    #[doc = example!("N.this_cpu_xor(0b110); assert_eq!(N.this_cpu_read(), 0b011);")]
    #[inline]
    pub fn this_cpu_xor(&self, mask: W) {
        self.apply::<op::Xor>(move || Operands::of(mask));
    }

    /// Adds `value` to this CPU's copy, and returns the new value.
    #[doc = example!("assert_eq!(N.this_cpu_add_return(2), 7);")]
    #[inline]
    pub fn this_cpu_add_return(&self, value: W) -> W {
        self.fetch::<op::FetchAdd>(move || Operands::of(value)).plus(value)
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
