//! The CPU's number, which x86_64 Linux leaves in a register for its vDSO. Reading it here saves
//! two calls.

/// The number, if this processor has an instruction that reads it.
pub(crate) fn checked() -> Option<u32> {
    #[cfg(all(has_rseq, target_arch = "x86_64"))]
    {
        use core::arch::x86_64::__cpuid_count;

        #[allow(unused_unsafe, reason = "newer compilers take `cpuid` for safe")]
        // SAFETY: each x86_64 has `cpuid`, and bit 22 of that word stands for `rdpid`.
        unsafe {
            if __cpuid_count(0, 0).eax >= 7 && __cpuid_count(7, 0).ecx & 1 << 22 != 0 {
                return read();
            }
        }
    }
    None
}

/// # Safety
///
/// [`checked`] has given a number.
#[cfg(has_rseq)]
#[inline(always)]
pub(crate) unsafe fn read() -> Option<u32> {
    #[cfg(target_arch = "x86_64")]
    {
        let word: u64;
        // SAFETY: the processor has the instruction.
        unsafe {
            core::arch::asm!("rdpid {}", out(reg) word, options(nomem, nostack, preserves_flags));
        }
        // The node's number is above the CPU's.
        Some(word as u32 & 0xfff)
    }
    #[cfg(not(target_arch = "x86_64"))]
    None
}
