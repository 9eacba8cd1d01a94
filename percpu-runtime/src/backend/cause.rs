//! The reasons for choosing the portable backend.

use core::fmt;

/// Why a process runs on the portable backend. `Display` gives the cause in words.
///
/// [`portable_cause`](crate::portable_cause) returns it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PortableCause {
    pub(super) reason: Reason,
    /// The system's error number, where a call failed.
    pub(super) errno: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(bare_metal, expect(dead_code, reason = "a kernel has one backend"))]
pub(super) enum Reason {
    Forced,
    NoSequences,
    RseqRefused,
    RseqTaken,
    MembarrierRefused,
    Unloadable,
    FaultyKernel,
    Fallback,
}

#[cfg(not(bare_metal))]
impl Reason {
    pub(super) const ALL: [Self; 8] = [
        Self::Forced,
        Self::NoSequences,
        Self::RseqRefused,
        Self::RseqTaken,
        Self::MembarrierRefused,
        Self::Unloadable,
        Self::FaultyKernel,
        Self::Fallback,
    ];
}

impl fmt::Display for PortableCause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.reason {
            Reason::Forced => "the environment has PERCPU_BACKEND=portable",
            Reason::NoSequences => {
                "rseq is used only on x86_64, aarch64 and riscv64 Linux, and not under the thread \
                 and memory sanitisers"
            }
            Reason::Fallback => {
                "this build uses the fallback, which has no linker section and no assembly"
            }
            Reason::RseqRefused => {
                "the rseq system call failed, as it does before Linux 4.18, under valgrind or \
                 qemu-user, and where a seccomp filter refuses it"
            }
            Reason::RseqTaken => "another library has registered rseq and does not share it",
            Reason::MembarrierRefused => {
                "the membarrier system call does not offer to abort rseq sequences, as before Linux 5.17 \
                 and where a seccomp filter refuses it"
            }
            Reason::Unloadable => "this shared object could not be protected from unloading",
            Reason::FaultyKernel => {
                "arm64 Linux from 6.19 to 7.0.13 may fail to abort rseq sequences; 7.0.14 mends that"
            }
        })?;
        match self.errno {
            0 => Ok(()),
            errno => write!(f, " (os error {errno})"),
        }
    }
}
