//! Without a `percpu_base` setting, the kernel supplies the base and the masking, as it would on
//! a processor that the library does not know. It keeps the base in `$tp`.

use core::arch::asm;

use percpu_runtime::kernel::Architecture;

use super::registers::{self, CRMD, INTERRUPT_ENABLE};

// SAFETY: the compiler never allocates `$tp`, and a task switch leaves it alone. Assembly that may
// touch memory is a compiler barrier.
unsafe impl Architecture for crate::ExampleKernel {
    fn base() -> *mut u8 {
        let base;
        // SAFETY: reading changes nothing.
        unsafe { asm!("move {}, $tp", out(reg) base) };
        base
    }

    unsafe fn set_base(base: *mut u8) {
        // SAFETY: nothing else uses the register.
        unsafe { asm!("move $tp, {}", in(reg) base) };
    }

    fn mask_interrupts() -> bool {
        // SAFETY: masking interrupts breaks no invariant.
        unsafe { registers::write::<CRMD>(0, INTERRUPT_ENABLE) & INTERRUPT_ENABLE != 0 }
    }

    unsafe fn unmask_interrupts() {
        // SAFETY: the caller allows interrupts.
        unsafe { registers::write::<CRMD>(INTERRUPT_ENABLE, INTERRUPT_ENABLE) };
    }
}
