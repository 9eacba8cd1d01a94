//! How a kernel reaches the running CPU's area, and counts its guards.
//!
//! `processor.rs` gives the register and the mask. The rest is written once here, for processors
//! that mask interrupts between finding a word and changing it. x86_64 does both in one
//! instruction, and has its own.

#[cfg(not(all(native_kernel, target_arch = "x86_64")))]
pub(crate) use masked::*;

pub(crate) use super::processor::*;
use crate::layout::template::runtime_variable;
use crate::word::atomic::{AtomicPtr, AtomicUsize, Ordering};

/// Set in the count of guards while no task switch is pending. The bit is inverted so that one test
/// for zero means "that was the last guard, and a switch is pending".
pub(crate) const NOTHING_PENDING: usize = 1 << (usize::BITS - 1);

/// The words that x86_64's assembly knows by their offsets.
#[repr(C)]
pub(crate) struct CpuWords {
    /// The number of guards, and [`NOTHING_PENDING`].
    pub(crate) guards: AtomicUsize,
    /// The area's own base, which is faster to load than the register is to read.
    pub(crate) base: AtomicPtr<u8>,
}

runtime_variable! {
    pub(crate) static CPU_WORDS: CpuWords = CpuWords {
        guards: AtomicUsize::new(NOTHING_PENDING),
        base: AtomicPtr::new(core::ptr::null_mut()),
    };
}

/// How far each area's base is past its CPU's register, or [`UNKNOWN`] until a CPU has started.
pub(crate) static DISTANCE: AtomicUsize = AtomicUsize::new(UNKNOWN);
pub(crate) const UNKNOWN: usize = isize::MIN.cast_unsigned();

/// The base that the register leads to, whether or not this CPU has been started.
#[inline(always)]
pub(crate) fn base_by_register() -> *mut u8 {
    register().wrapping_add(if cfg!(base_is_kernels) {
        DISTANCE.load(Ordering::Relaxed)
    } else {
        0
    })
}

/// Each function that changes the count of guards is a compiler barrier.
#[cfg(not(all(native_kernel, target_arch = "x86_64")))]
mod masked {
    pub(crate) use super::base_by_register as base;
    use super::{AtomicUsize, CPU_WORDS, NOTHING_PENDING, pinned};
    use crate::layout::area::Area;
    use crate::word::atomic::Ordering::{Relaxed, SeqCst};
    use crate::word::atomic::compiler_fence;
    #[cfg(bare_metal)]
    use crate::word::{op::Operands, op::Operation, scalar::Scalar};

    /// Whether [`pinned`] costs less than a guard.
    #[cfg(bare_metal)]
    pub(crate) const PINS_CHEAPLY: bool = true;

    /// Whether the register can be given `base`.
    #[inline]
    pub(crate) fn can_hold(_base: *mut u8) -> bool {
        true
    }

    /// Applies `O` to the word that is `address` past the register, on one CPU.
    ///
    /// # Safety
    ///
    /// This CPU has been started, and the word is a `Local<W>` in its area.
    #[cfg(bare_metal)]
    #[inline(always)]
    pub(crate) unsafe fn apply<O: Operation, W: Scalar>(
        address: usize,
        operands: Operands<W>,
    ) -> W {
        pinned(|| {
            let word = crate::arch::processor::register_plus(address).cast();
            // SAFETY: the word is this CPU's, and the task cannot leave the CPU.
            crate::arch::local::apply_masked::<O, W>(unsafe { &*word }, operands)
        })
    }

    /// Adds a guard to the count of the CPU that the task is on when that happens.
    ///
    /// # Safety
    ///
    /// This CPU has been started.
    #[inline(always)]
    pub(crate) unsafe fn add_guard() {
        // SAFETY: the CPU has been started, and the task cannot move.
        pinned(|| unsafe { add_guard_pinned() });
    }

    /// # Safety
    ///
    /// This CPU has been started, and the task cannot leave it.
    #[inline(always)]
    pub(crate) unsafe fn add_guard_pinned() {
        // SAFETY: the CPU has been started.
        let before = unsafe { guards() }.fetch_add(1, Relaxed);
        compiler_fence(SeqCst);
        // With 32 bits, a loop that forgets guards could carry the count round to zero.
        assert!(
            usize::BITS == 64 || before & !NOTHING_PENDING < NOTHING_PENDING / 2,
            "too many guards were forgotten"
        );
    }

    /// Takes a guard from the count, and tells whether it was the last with a switch pending.
    ///
    /// # Safety
    ///
    /// It undoes one addition, and the task has stayed on its CPU.
    #[inline(always)]
    pub(crate) unsafe fn remove_guard() -> bool {
        compiler_fence(SeqCst);
        // SAFETY: the addition needed a started CPU.
        let before = unsafe { guards() }.fetch_sub(1, Relaxed);
        compiler_fence(SeqCst);
        before == 1
    }

    /// # Safety
    ///
    /// This CPU has been started.
    #[inline(always)]
    unsafe fn guards() -> &'static AtomicUsize {
        // SAFETY: a started CPU has the base of an area.
        &unsafe { Area::from_base(base()) }.get(&CPU_WORDS).guards
    }
}
