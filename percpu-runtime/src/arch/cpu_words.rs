//! What each processor's bare-metal assembly shares.

use crate::memory::runtime_variable;
use crate::word::atomic::{AtomicPtr, AtomicUsize};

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

/// Why the base register cannot serve.
#[allow(dead_code, reason = "each is one processor's")]
pub(crate) enum BaseFault {
    OutOfReach,
    LinkerUsesIt,
}
