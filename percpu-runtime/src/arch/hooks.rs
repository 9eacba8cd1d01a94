//! The functions that the kernel registers, as the layers below the public traits see them.

use core::time::Duration;

/// What [`register_kernel!`](crate::register_kernel) exports. Each field is the trait method that
/// `kernel/traits.rs` puts there.
#[doc(hidden)]
#[derive(Debug)]
#[cfg_attr(not(bare_metal), expect(dead_code, reason = "a process calls no kernel"))]
pub struct Hooks {
    pub(crate) send_ipi: fn(u64),
    pub(crate) now: fn() -> Duration,
    #[cfg(not(kernel_preempt))]
    pub(crate) reschedule: fn(),
    #[cfg(kernel_preempt)]
    pub(crate) disable_preemption: fn(),
    #[cfg(kernel_preempt)]
    pub(crate) enable_preemption: unsafe fn(),
    #[cfg(kernel_preempt)]
    pub(crate) is_preemptible: fn() -> bool,
    #[cfg(kernel_mask)]
    pub(crate) mask: fn(),
    #[cfg(kernel_mask)]
    pub(crate) unmask: unsafe fn(),
    #[cfg(kernel_arch)]
    pub(crate) base: fn() -> *mut u8,
    #[cfg(kernel_arch)]
    pub(crate) set_base: unsafe fn(*mut u8),
    #[cfg(kernel_arch)]
    pub(crate) mask_interrupts: fn() -> bool,
    #[cfg(kernel_arch)]
    pub(crate) unmask_interrupts: unsafe fn(),
}

#[cfg(bare_metal)]
#[inline]
pub(crate) fn get() -> &'static Hooks {
    unsafe extern "Rust" {
        // The name is the message of the link error that a kernel without it gets.
        safe static percpu_runtime_needs_one_call_of_register_kernel: Hooks;
    }
    &percpu_runtime_needs_one_call_of_register_kernel
}
