//! The per-CPU words that the bare-metal assembly names.

use crate::word::atomic::{AtomicPtr, AtomicUsize};

use crate::memory::runtime_variable;

/// Set in the preemption word while no switch is pending. The bit is inverted so that one test
/// for zero means "that was the last guard, and a switch is pending".
pub(crate) const NOTHING_PENDING: usize = 1 << (usize::BITS - 1);

#[repr(C)]
pub(crate) struct CpuWords {
    /// The number of guards, and [`NOTHING_PENDING`]. It is first, for the assembly.
    pub(crate) preempt: AtomicUsize,
    /// The area's own base, for a processor that loads this faster than it reads the register.
    pub(crate) base: AtomicPtr<u8>,
}

runtime_variable! {
    pub(crate) static CPU_WORDS: CpuWords = CpuWords {
        preempt: AtomicUsize::new(NOTHING_PENDING),
        base: AtomicPtr::new(core::ptr::null_mut()),
    };
}

/// The words of the CPU that the task is on.
///
/// # Safety
///
/// This CPU has been started.
#[cfg(not(kernel_preempt))]
#[inline]
pub(crate) unsafe fn current() -> &'static CpuWords {
    // SAFETY: a started CPU has the base of an area.
    unsafe { crate::memory::Area::from_base(super::cpu::base()) }.get(&CPU_WORDS)
}

/// Takes one from the preemption word, and tells whether it reached zero.
///
/// # Safety
///
/// It undoes one `raise`, which keeps the task on this CPU until the subtraction.
#[cfg(all(not(kernel_preempt), any(kernel_arch, not(target_arch = "x86_64"))))]
#[inline(always)]
pub(crate) unsafe fn lower_atomically() -> bool {
    use crate::word::atomic::{Ordering, compiler_fence};

    compiler_fence(Ordering::SeqCst);
    // SAFETY: `raise` needed a started CPU.
    let before = unsafe { current() }.preempt.fetch_sub(1, Ordering::Relaxed);
    compiler_fence(Ordering::SeqCst);
    before == 1
}
