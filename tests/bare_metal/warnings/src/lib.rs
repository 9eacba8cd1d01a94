//! Has each impl and option that only some builds use. `cargo xtask simulate` compiles it with and
//! without their features, and reads the warnings. It is never linked.

#![no_std]

use percpu_runtime::kernel::{Architecture, Kernel, Masking, Preemption};
use percpu_runtime::{Local, per_cpu, register_kernel};

#[per_cpu(offset = 8)]
pub static PLACED: Local<u64> = Local::new(0);

struct NeverRuns;

// SAFETY: none of this runs.
unsafe impl Kernel for NeverRuns {}

// SAFETY: none of this runs.
unsafe impl Preemption for NeverRuns {
    fn disable() {}

    unsafe fn enable() {}
}

// SAFETY: none of this runs.
unsafe impl Masking for NeverRuns {
    fn mask() {}

    unsafe fn unmask() {}
}

// SAFETY: none of this runs.
unsafe impl Architecture for NeverRuns {
    fn base() -> *mut u8 {
        core::ptr::null_mut()
    }

    unsafe fn set_base(_: *mut u8) {}

    fn mask_interrupts() -> bool {
        false
    }

    unsafe fn unmask_interrupts() {}
}

register_kernel!(NeverRuns);
