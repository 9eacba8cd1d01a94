//! The one interface between the typed API and the machine. Each backend provides:
//!
//! | Item | Contract |
//! | --- | --- |
//! | `Hold` | While one lives, this task is the only one that owns `area()`. Holds nest, and drop in any order. |
//! | `Mask` | While one lives, no handler that may take a `Mask` runs on the held area. |
//! | `this_cpu` | One operation on the copy in an area that the task owns for that instant. |
//! | `set_flag` | A test-and-set that is safe against the owner's handlers. |
//! | `on_each_cpu` | Calls a function where a new `Hold` gets each area in turn. Returns the `CpuSet` that it missed. |
//! | `start`, `kind`, `is_online` | Makes the first areas exist; says what runs. |
//! | `task_id`, `process_id`, `pause` | What a wait for an initialiser or a lock needs. |
//! | `heap` | Zeroed memory for run-time allocations, and a way to keep handlers out. |
//! | `kernel` | What [`crate::kernel`] calls. |

use core::fmt;
use core::time::Duration;

mod cause;
mod start_error;

pub use cause::PortableCause;
pub use start_error::StartError;

cfg_select! {
    bare_metal => {
        mod bare_metal;
        pub(crate) use bare_metal::*;
    }
    _ => {
        mod hosted;
        pub(crate) use hosted::*;
    }
}

/// How long `on_each_cpu` waits for a CPU.
const PATIENCE: Duration = Duration::from_secs(1);

/// A kernel's CPU indices are below this. A later release may raise it.
// `BusyCpus` has a bit for each, and this keeps it a small error by clippy's measure.
pub const MAX_CPUS: usize = 960;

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

/// The backend in use. A process chooses it once, on first use.
///
/// `PERCPU_BACKEND=portable` in the environment forces [`Backend::Portable`].
///
/// ```
/// println!("per-CPU data runs on the {} backend", percpu_runtime::backend());
/// ```
pub fn backend() -> Backend {
    kind()
}

/// Why the portable backend was chosen, if it was.
///
/// ```
/// use percpu_runtime::{Backend, backend, portable_cause};
///
/// if let Some(cause) = portable_cause() {
///     assert_eq!(backend(), Backend::Portable);
///     eprintln!("per-CPU data takes the slower path: {cause}");
/// }
/// ```
pub fn portable_cause() -> Option<PortableCause> {
    why_portable()
}
