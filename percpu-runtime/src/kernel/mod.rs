// What a kernel calls and implements, and the backend that it gets. It uses `arch/` and below.

//! For kernels: start-up, CPU hotplug, preemption and cross-CPU calls.
//!
//! A kernel implements [`Kernel`], gives each CPU an area, and calls [`start_cpu`] on each. From
//! then on, declarations and accessors work as they do in a process.
//!
//! ```no_run
//! use core::ptr::NonNull;
//! use percpu_runtime::kernel;
//! # fn allocate_for_ever(_: core::alloc::Layout) -> NonNull<[u8]> { unreachable!() }
//! # let apic_id = 0;
//!
//! let memory = allocate_for_ever(kernel::area_layout());
//! // SAFETY: nothing else uses the memory, interrupts are masked, and the terms of `Kernel` hold.
//! unsafe {
//!     kernel::add_area(0, apic_id, memory)?;
//!     kernel::start_cpu(0)?;
//! }
//! # Ok::<(), kernel::StartError>(())
//! ```
//!
//! [`start_cpu`] overwrites the base register. A kernel that already points it at per-CPU state of
//! its own builds with the feature `base-kernel`, and puts each area inside that state, for instance
//! as an [`AreaPool`]. The library then only reads the register.
//!
//! The module is present in a process too, so that a kernel's crates build and run their unit
//! tests on the host. There, start-up calls return [`StartError::Hosted`], and no switch is ever
//! pending.
//!
//! # From assembly
//!
//! The value of a static that is not `lazy` is at the static's own address plus the base.
//!
//! | Processor | Base register | Loading this CPU's copy of `{x}`, given `x = sym X` |
//! | --- | --- | --- |
//! | x86_64 | GS base | `mov rsp, gs:[rip + {x}]` |
//! | aarch64 | `TPIDR_EL1` | `mrs x0, tpidr_el1`; `adrp x1, {x}`; `add x1, x1, :lo12:{x}`; `ldr x0, [x0, x1]` |
//! | riscv64 | `tp`, or `gp` | `lla t0, {x}`; `add t0, t0, tp`; `ld sp, (t0)` |
//! | loongarch64 | `$r21` | `la.pcrel $t0, {x}`; `ldx.d $sp, $r21, $t0` |
//!
//! That base is the distance from the initial values to the area, and may be a small positive number.
//! x86_64 NMI entry that tells the kernel's GS base from user mode's by its sign, as Linux's does,
//! needs one of the two builds below.
//!
//! x86_64 entry code may instead name a variable by its offset in the area. Build with
//! `--cfg percpu_base="area"`, which puts the area's own address in the GS base, and give the static
//! `#[per_cpu(offset = 4)]`. Its copy is then at `gs:[4]`, and the first row above does not apply.
//! The offset may also be the address of a symbol in a section that is linked at 0, as in
//! `offset = &raw const SYMBOL`.
//!
//! With `--cfg percpu_base="kernel"` the kernel keeps its register, and no row applies. A static
//! with an `offset` is then that far into the memory that was given for the area, on each processor.
//!
//! Assembly keeps the rules of the value's type. For a [`Local`](crate::Local), only the owner
//! writes, and it cannot move while it does.

// From the bottom. Each uses only those before it.
mod start_error;
mod state;

mod masking;
mod preempt;

mod cross_calls;
pub(crate) mod traits;

mod startup;

#[cfg(bare_metal)]
pub(crate) mod backend;
#[cfg(bare_metal)]
mod visit;

pub use cross_calls::{CrossCalls, handle_ipi, register_cross_calls};
#[cfg(not(kernel_mask))]
pub use masking::end_masked_section;
pub use masking::{mask_interrupts, unmask_interrupts};
pub use preempt::{check_switch, may_preempt};
#[cfg(not(kernel_preempt))]
pub use preempt::{request_reschedule, take_reschedule_request};
pub use start_error::{MAX_CPUS, StartError};
pub use startup::{AreaPool, add_area, add_areas, area_layout, image_range, start_cpu, stop_cpu};
pub use state::{base, hardware_id, is_started};
pub use traits::{Architecture, Kernel, Masking, Preemption};

pub use crate::extras::kept_guard::KeptGuard;

/// A process has this module only to build a kernel's crates. No call there reaches a processor or a hook.
const IS_PROCESS: bool = cfg!(not(bare_metal));
