//! Who owns an area. It uses `arch/` and below.
//!
//! This is the one interface between the typed API and the machine. Each backend provides:
//!
//! | Item | Contract |
//! | --- | --- |
//! | `Hold` | While one lives, this task is the only one that owns `area()`. Holds nest, and drop in any order. |
//! | `Mask` | While one lives, no handler that may take a `Mask` runs on the held area. |
//! | `this_cpu` | One operation on the copy in an area that the task owns for that instant. |
//! | `run` | Does a `Job` in such an area. |
//! | `current_area` | The held area, or else one that was this CPU's a moment ago. |
//! | `set_flag` | A test-and-set that is safe against the owner's handlers. |
//! | `exchanging` | Runs a compare-and-swap so that no handler comes between a linked load and its store. |
//! | `on_each_cpu` | Calls a function where a new `Hold` gets each area in turn. Returns the `CpuSet` that it missed. |
//! | `start`, `kind`, `is_online` | Makes the first areas exist; says what runs. |
//! | `task_id`, `process_id`, `pause` | What a wait for an initialiser or a lock needs. |
//! | `heap` | Zeroed memory for run-time allocations, and a way to keep handlers out. |
//! | `kernel` | What [`crate::kernel`] calls. |

#[cfg(bare_metal)]
mod bare_metal;
mod cause;
mod copies;
#[cfg(not(bare_metal))]
mod hosted;
mod job;
mod kind;
mod limits;
mod start_error;

#[cfg(bare_metal)]
pub(crate) use bare_metal::*;
pub use cause::PortableCause;
pub(crate) use copies::Copies;
#[cfg(not(bare_metal))]
pub(crate) use hosted::*;
pub(crate) use job::Job;
pub use kind::Backend;
pub use limits::MAX_CPUS;
pub use start_error::StartError;
