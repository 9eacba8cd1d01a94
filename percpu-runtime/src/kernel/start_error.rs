//! What can go wrong when a kernel adds, starts or stops a CPU.

use core::{error, fmt};

/// A kernel's CPU indices are below this. A later release may raise it.
// `BusyCpus` has a bit for each, and this keeps it a small error by clippy's measure.
pub const MAX_CPUS: usize = 960;

/// A refused step in a CPU's life. Nothing has changed, and any memory is still the caller's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StartError {
    /// The memory is smaller than the areas that it must hold.
    TooSmall {
        /// The bytes needed.
        needed: usize,
        /// The bytes given.
        given: usize,
    },
    /// The memory is not aligned as an area must be.
    Misaligned {
        /// The alignment needed.
        needed: usize,
    },
    /// The base register cannot hold the distance from the template to the memory.
    OutOfReach,
    /// The index is [`MAX_CPUS`] or more.
    IndexOutOfRange(usize),
    /// This index has an area already.
    IndexTaken(usize),
    /// This hardware id has an area already.
    HardwareIdTaken(u64),
    /// This index has no area.
    NoArea(usize),
    /// The CPU with this index is running: the one asked for, or the calling one.
    AlreadyStarted(usize),
    /// The calling CPU is not running.
    NotStarted,
    /// The calling CPU holds a guard.
    GuardHeld,
    /// This is a process, where the runtime makes its own areas.
    Hosted,
    /// The static with this name cannot have the `offset` that it asks for.
    Misplaced(&'static str),
    /// The base is to be in `gp`, but the kernel defines `__global_pointer$`.
    GlobalPointerDefined,
    /// The kernel keeps its base register, and this CPU's area is at another distance from it than
    /// the first CPU's was.
    DistanceDiffers {
        /// The bytes from the first CPU's register to its area.
        expected: isize,
        /// The bytes from this CPU's register to its area.
        found: isize,
    },
}

impl fmt::Display for StartError {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::TooSmall { needed, given } => {
                write!(f, "the memory has {given} bytes; give at least {needed}")
            }
            Self::Misaligned { needed } => {
                write!(f, "the memory is misaligned; align it to {needed} bytes")
            }
            Self::OutOfReach => f.write_str(
                "the base register cannot hold the distance to this memory; \
                 map it nearer to the kernel image",
            ),
            Self::IndexOutOfRange(index) => write!(
                f,
                "CPU index {index} is out of range; number the CPUs from 0 to {} at most",
                MAX_CPUS - 1
            ),
            Self::IndexTaken(index) => {
                write!(f, "CPU {index} has an area already; add each CPU once")
            }
            Self::HardwareIdTaken(id) => {
                write!(f, "hardware id {id:#x} has an area already; add each CPU once")
            }
            Self::NoArea(index) => write!(f, "CPU {index} has no area; call `add_area` first"),
            Self::AlreadyStarted(index) => {
                write!(f, "CPU {index} is running already; call `stop_cpu` on it first")
            }
            Self::NotStarted => f.write_str("this CPU is not running; call `start_cpu` first"),
            Self::GuardHeld => f.write_str("this CPU holds a guard; drop each guard first"),
            Self::Misplaced(name) => write!(
                f,
                "`{name}` cannot have its offset; give it one below 2 GiB that is aligned for its \
                 type and overlaps no other"
            ),
            Self::GlobalPointerDefined => f.write_str(
                "the linker may address data through `gp`; \
                 remove `__global_pointer$` from the linker script, or keep the base in `tp`",
            ),
            Self::DistanceDiffers { expected, found } => write!(
                f,
                "this CPU's area is {found} bytes from its base register, but the first CPU's is \
                 {expected}; keep each area in the same field of the kernel's per-CPU state, \
                 and set the register first"
            ),
            Self::Hosted => {
                f.write_str("a process needs no start-up; leave this call to the kernel")
            }
        }
    }
}

impl error::Error for StartError {}
