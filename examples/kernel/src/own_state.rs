//! With `percpu_base="kernel"` this kernel keeps the base register, as most kernels that exist do.
//! The register points at a struct of its own, and the library's area is a field of that.

use core::mem::offset_of;
use core::ptr;

use percpu_runtime::kernel::{self, StartError};

use crate::memory::Reserved;
use crate::{arch, smp};

#[repr(C)]
struct CpuState {
    /// It stands for all that the kernel had here before it met the library.
    own: [u64; 64],
    area: Reserved<{ 32 << 10 }>,
}

static STATES: [CpuState; smp::CPUS] =
    [const { CpuState { own: [0; 64], area: Reserved::new() } }; smp::CPUS];

/// The bytes from each CPU's register to its area.
pub const DISTANCE: usize = offset_of!(CpuState, area);

fn address(index: usize) -> usize {
    ptr::from_ref(&STATES[index]).expose_provenance()
}

pub fn add_area(index: usize, hardware_id: u64) {
    // SAFETY: nothing else uses the field, and only the boot CPU adds areas.
    unsafe { kernel::add_area(index, hardware_id, STATES[index].area.bytes()) }.unwrap();
}

/// Points this CPU's register at its state.
///
/// # Safety
///
/// This CPU is not started, and interrupts are masked.
pub unsafe fn set_register(index: usize) {
    // SAFETY: the library does not use the register on a CPU that is not started.
    unsafe {
        if index != 0 {
            assert_wrong_distance_is_refused(index);
        }
        arch::set_base_register(address(index));
    }
}

/// # Safety
///
/// This CPU is not started, and interrupts are masked. Another CPU has been started.
unsafe fn assert_wrong_distance_is_refused(index: usize) {
    let expected = DISTANCE.cast_signed();
    // SAFETY: the CPU stays as it is, not started, so nothing else reads the register.
    let outcome = unsafe {
        arch::set_base_register(address(index) + 8);
        kernel::start_cpu(index)
    };
    assert_eq!(outcome, Err(StartError::DistanceDiffers { expected, found: expected - 8 }));
    assert!(!kernel::is_started());
}

pub fn assert_register_is_untouched(index: usize) {
    assert_eq!(arch::base_register(), address(index), "the library has written the register");
}
