//! Adding, starting and stopping CPUs.

use core::alloc::Layout;
use core::ptr::NonNull;

use crate::backend::{StartError, kernel as backend};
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
/// [`Kernel::send_ipi`](super::Kernel::send_ipi) needs, such as an APIC id, and may have gaps. Any CPU may call this, at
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
/// Interrupts are masked, and the kernel keeps the terms of [`Kernel`](super::Kernel).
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
