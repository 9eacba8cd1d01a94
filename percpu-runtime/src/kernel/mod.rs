// What a kernel calls and implements. It may use each other folder.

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
//! | riscv64 | `tp` | `lla t0, {x}`; `add t0, t0, tp`; `ld sp, (t0)` |
//! | loongarch64 | `$r21` | `la.pcrel $t0, {x}`; `ldx.d $sp, $r21, $t0` |
//!
//! Assembly keeps the rules of the value's type. For a [`Local`](crate::Local), only the owner
//! writes, and it cannot move while it does.

mod traits;

use core::alloc::Layout;
use core::ptr::NonNull;

pub use traits::{Architecture, Kernel, Preemption};

use crate::backend::kernel as backend;
pub use crate::backend::{MAX_CPUS, StartError};
use crate::cpu::id::CpuId;
use crate::memory::template;

/// The size and alignment of one CPU's area. The size is a multiple of the alignment.
///
/// ```
/// let layout = percpu_runtime::kernel::area_layout();
/// assert_eq!(layout.size() % layout.align(), 0);
/// ```
pub fn area_layout() -> Layout {
    template::extent().layout()
}

/// Gives one CPU its area, and fills that with the initial values.
///
/// `index` is the CPU's number in this library; count from 0. `hardware_id` is whatever
/// [`Kernel::send_ipi`] needs, such as an APIC id, and may have gaps. Any CPU may call this, at
/// any time, started or not.
///
/// # Errors
///
/// The memory does not fit [`area_layout`] or is out of reach, or the index or the id is out of
/// range or taken.
///
/// # Safety
///
/// `memory` is writable by each CPU at that address, and on success nothing else uses it, ever.
/// No other CPU is adding areas.
pub unsafe fn add_area(
    index: usize,
    hardware_id: u64,
    memory: NonNull<[u8]>,
) -> Result<(), StartError> {
    // SAFETY: the terms are the same.
    unsafe { add_areas(index, &[hardware_id], memory) }
}

/// Gives several CPUs their areas from one piece of memory. Their indices count up from `first`.
///
/// # Errors
///
/// As for [`add_area`]. The memory needs the size of [`area_layout`] for each id.
///
/// # Safety
///
/// As for [`add_area`].
pub unsafe fn add_areas(
    first: usize,
    hardware_ids: &[u64],
    memory: NonNull<[u8]>,
) -> Result<(), StartError> {
    // SAFETY: the terms are the same.
    unsafe { backend::add_areas(first, hardware_ids, memory) }
}

/// Makes the calling CPU the owner of area `index`, and brings it online.
///
/// An area that was stopped has the values that it had then.
///
/// # Errors
///
/// The index is out of range or has no area, or the area or the calling CPU is running already.
///
/// # Safety
///
/// Interrupts are masked, and the kernel keeps the terms of [`Kernel`].
pub unsafe fn start_cpu(index: usize) -> Result<CpuId, StartError> {
    // SAFETY: the terms of `Kernel` give the base register to the library.
    unsafe { backend::start_cpu(index) }.map(CpuId)
}

/// Takes the calling CPU offline. Its values stay, and sums still include them.
///
/// # Errors
///
/// The CPU is not running, or holds a guard.
///
/// # Safety
///
/// Interrupts are masked. Nothing on this CPU, handlers included, uses per-CPU data until
/// [`start_cpu`].
pub unsafe fn stop_cpu() -> Result<(), StartError> {
    // SAFETY: the terms are the same.
    unsafe { backend::stop_cpu() }
}

/// Whether the calling CPU has been started. It is safe to ask at any time, as in a panic handler.
///
/// ```
/// use percpu_runtime::{PreemptGuard, kernel};
///
/// if kernel::is_started() {
///     println!("on CPU {}", PreemptGuard::new().cpu());
/// }
/// ```
pub fn is_started() -> bool {
    backend::is_started()
}

/// The hardware id that `cpu` was added with. In a process it is the index.
///
/// ```
/// use percpu_runtime::{cpus, kernel};
///
/// # let apic_id = kernel::hardware_id(cpus().next().unwrap());
/// let cpu = cpus().find(|&cpu| kernel::hardware_id(cpu) == apic_id);
/// assert!(cpu.is_some());
/// ```
pub fn hardware_id(cpu: CpuId) -> u64 {
    backend::hardware_id(cpu.0)
}

/// What the base register holds on `cpu`, for entry code that has to restore it.
pub fn base(cpu: CpuId) -> *mut u8 {
    cpu.0.base()
}

/// Whether no guard is held on this CPU. A scheduler must not switch tasks unless this is true.
///
/// ```
/// use percpu_runtime::{PreemptGuard, kernel};
///
/// assert!(kernel::may_preempt());
/// PreemptGuard::scope(|_| assert!(!kernel::may_preempt()));
/// ```
#[doc(alias = "preemptible")]
pub fn may_preempt() -> bool {
    backend::may_preempt()
}

/// Asks for a task switch on this CPU, as a timer handler does when a time slice ends.
///
/// The request stays until [`take_reschedule_request`] takes it, or until the last guard drops
/// with interrupts enabled, which calls [`Kernel::reschedule`]. A build with the kernel's own
/// [`Preemption`] has neither function.
#[cfg(not(kernel_preempt))]
#[doc(alias = "set_need_resched")]
pub fn request_reschedule() {
    backend::request_reschedule();
}

/// Takes the pending request, if there is one and no guard is held.
///
/// Call it at the end of each interrupt, and switch tasks if it returns true.
///
/// ```
/// use percpu_runtime::kernel;
/// # fn switch_tasks() {}
///
/// fn on_timer_interrupt() {
///     kernel::request_reschedule();
///     if kernel::take_reschedule_request() {
///         switch_tasks();
///     }
/// }
/// # on_timer_interrupt();
/// ```
#[cfg(not(kernel_preempt))]
#[must_use = "the request is gone, so the caller must switch tasks"]
pub fn take_reschedule_request() -> bool {
    backend::take_reschedule_request()
}

/// Runs the function that another CPU's [`on_each_cpu`](crate::on_each_cpu) has posted, if any.
///
/// Call it from the interrupt that [`Kernel::send_ipi`] raises, after acknowledging that. The
/// function takes an [`IrqGuard`](crate::IrqGuard).
pub fn handle_ipi() {
    backend::handle_ipi();
}
