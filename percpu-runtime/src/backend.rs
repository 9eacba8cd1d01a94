//! The one interface between the typed API and the machine: who owns an area.
//!
//! `kernel/backend.rs` implements it in a kernel, and `process/` in a process. Each gives:
//!
//! | Item | Contract |
//! | --- | --- |
//! | `RawGuard` | While one lives, this task is the only one that owns `area()`. They nest, and drop in any order. |
//! | `RawMask` | While one lives, no handler that may take one runs on the guard's area. |
//! | `this_cpu` | Applies an [`Update`] to the copy in an area that the task owns for that instant. |
//! | `current_area` | The guard's area, or else one that was this CPU's a moment ago. |
//! | `set_flag` | A test-and-set that is safe against the owner's handlers. |
//! | `exchanging` | Runs a compare-and-swap so that no handler comes between a linked load and its store. |
//! | `visit` | Calls a function where a new guard gets one area, or each in turn. Returns the `CpuSet` that it missed. |
//! | `start`, `kind`, `portable_cause`, `is_online` | Makes the first areas exist; says what runs. |
//! | `task_id`, `process_id`, `pause`, `enter` | What an initialiser needs, to wait and to notice recursion. |
//! | `memory` | Zeroed memory for boxes, and a way to give pages back. |

use core::fmt;
use core::time::Duration;

use crate::arch::sequence::Sequence;
#[cfg(bare_metal)]
pub(crate) use crate::kernel::backend::*;
use crate::layout::area::Area;
use crate::layout::storage::{self, Route, Storage};
#[cfg(not(bare_metal))]
pub(crate) use crate::process::*;

/// How long `on_each_cpu` waits for a CPU.
pub(crate) const PATIENCE: Duration = Duration::from_secs(1);

/// One step on this CPU's copy of a value, for a caller that has no guard. `self` is the input.
///
/// It is written twice: as ordinary code for the area's owner, and as a restartable sequence. An
/// operation on one word also has a short form for kernels.
#[cfg_attr(bare_metal, expect(dead_code, reason = "a kernel runs no sequence"))]
pub(crate) trait Update: Copy {
    type Output;

    /// # Safety
    ///
    /// `copy` has the type that the update is for, and lies in an area that the task owns.
    unsafe fn as_owner(self, copy: *mut u8) -> Self::Output;

    /// As [`as_owner`](Self::as_owner), and then drops `guard`. An update can hand that on to its rare
    /// calls, so that its caller keeps nothing across them.
    ///
    /// # Safety
    ///
    /// `copy` has the type that the update is for, and lies in an area that the task owns.
    #[inline(always)]
    unsafe fn with_guard<G>(self, copy: *mut u8, _guard: G) -> Self::Output {
        // SAFETY: the copy has the update's type, and the task owns its area.
        unsafe { self.as_owner(copy) }
    }

    /// Runs the sequence once. If it gives `None`, it has changed nothing.
    ///
    /// # Safety
    ///
    /// `sequence` is right for this thread, and `route` leads to the type that the update is for.
    unsafe fn in_sequence(self, sequence: Sequence, route: Route) -> Option<Self::Output>;

    /// Finishes the update if its sequence misses for what the copy holds, as on a full stack.
    ///
    /// # Safety
    ///
    /// `copy` has the type that the update is for. The task does not own its area.
    #[inline]
    unsafe fn if_refused(self, _copy: *mut u8) -> Option<Self::Output> {
        None
    }

    /// Makes the copy in `area`, so that the update can be tried again, or finishes without it.
    #[inline]
    fn if_missing(self, storage: &(impl Storage + ?Sized), area: Area) -> Option<Self::Output> {
        storage::locate(storage, area);
        None
    }

    /// Does the update through the base register, if the processor has a short way to.
    ///
    /// # Safety
    ///
    /// This CPU has been started, and its copy is `address` past the register.
    #[cfg(bare_metal)]
    #[inline(always)]
    unsafe fn by_register(self, _address: usize) -> Option<Self::Output> {
        None
    }
}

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
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Rseq => "rseq",
            Self::Portable => "portable",
            Self::BareMetal => "bare metal",
        })
    }
}

/// Why a process runs on the portable backend. `Display` gives the cause in words.
///
/// [`portable_cause`](crate::portable_cause) returns it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PortableCause {
    pub(crate) reason: &'static str,
    /// The system's error number, where a call failed.
    pub(crate) errno: u16,
}

impl fmt::Display for PortableCause {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.reason)?;
        match self.errno {
            0 => Ok(()),
            errno => write!(f, " (os error {errno})"),
        }
    }
}
