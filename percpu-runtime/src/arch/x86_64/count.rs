//! The count of guards, in one instruction for each change. `arch/count.rs` has the contract.

#[cfg(not(kernel_preempt))]
pub(crate) use raise_pinned as raise;

/// # Safety
///
/// This CPU has been started.
#[inline(always)]
pub(crate) unsafe fn raise_pinned() {
    // SAFETY: changes this CPU's word in one instruction.
    unsafe { on_cpu_words!("inc qword ptr gs:[", "]", options(nostack)) };
}

/// # Safety
///
/// It undoes one raise.
#[inline(always)]
pub(crate) unsafe fn lower() -> bool {
    // SAFETY: as above.
    unsafe {
        on_cpu_words!("dec qword ptr gs:[", "]\njz {zero}", zero = label { return true }, options(nostack));
    }
    false
}
