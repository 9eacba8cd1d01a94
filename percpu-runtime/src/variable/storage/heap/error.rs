use core::{error, fmt};

use super::sizes::{MAX_ALIGN, MAX_SIZE};

/// Why a [`PerCpuBox`](crate::PerCpuBox) could not be made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum BoxError {
    /// The system, or the kernel's allocator, has no memory left.
    OutOfMemory,
    /// The live boxes, and the slots that dropped ones of other sizes left, fill the 224 MiB that
    /// each CPU has for them. A process has as much again for sizes that 256 does not divide.
    Full,
    /// The type is larger than 112 MiB.
    TooLarge,
    /// The type is aligned to more than 4096 bytes.
    TooAligned,
}

impl fmt::Display for BoxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mib = MAX_SIZE >> 20;
        match self {
            Self::OutOfMemory => f.write_str("memory allocation for a per-CPU box failed"),
            Self::Full => write!(
                f,
                "per-CPU boxes have filled their {} MiB on each CPU; drop some, or keep large \
                 data behind a `Box`",
                2 * mib
            ),
            Self::TooLarge => {
                write!(f, "a per-CPU box holds at most {mib} MiB; keep the data behind a `Box`")
            }
            Self::TooAligned => write!(
                f,
                "a per-CPU box is aligned to at most {MAX_ALIGN} bytes; keep the data behind a `Box`"
            ),
        }
    }
}

impl error::Error for BoxError {}
