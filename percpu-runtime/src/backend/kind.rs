//! The names of the backends.

use core::fmt;

/// The mechanism that gives a task a CPU's data to itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// Linux's restartable sequences: no atomic read-modify-write and no system call.
    Rseq,
    /// One compare-and-swap for each outermost guard, in any process.
    Portable,
    /// A base register and a preemption count, in a kernel.
    BareMetal,
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Rseq => "rseq",
            Self::Portable => "portable",
            Self::BareMetal => "bare metal",
        })
    }
}
