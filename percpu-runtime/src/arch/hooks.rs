//! The functions that the kernel registers, as the layers below the public traits see them.

use core::time::Duration;

/// What [`register_kernel!`](crate::register_kernel) exports. Each field is the trait method that
/// `kernel/traits.rs` puts there.
#[doc(hidden)]
#[derive(Debug)]
pub struct Hooks {
    pub send_ipi: fn(u64),
    pub now: fn() -> Duration,
    pub reschedule: fn(),
    pub disable_preemption: fn(),
    pub enable_preemption: unsafe fn(),
    pub is_preemptible: fn() -> bool,
    pub mask: fn(),
    pub unmask: unsafe fn(),
    pub base: fn() -> *mut u8,
    pub set_base: unsafe fn(*mut u8),
    pub mask_interrupts: fn() -> bool,
    pub unmask_interrupts: unsafe fn(),
    /// It is never called. Compiling it prints the warnings about the kernel's settings.
    pub warnings: fn(),
}

impl Hooks {
    /// What stands for each hook that a build never calls. A process calls none.
    pub(crate) const UNUSED: Self = Self {
        send_ipi: |_| (),
        now: || Duration::ZERO,
        reschedule: || (),
        disable_preemption: || (),
        enable_preemption: || (),
        is_preemptible: || false,
        mask: || (),
        unmask: || (),
        base: core::ptr::null_mut,
        set_base: |_| (),
        mask_interrupts: || false,
        unmask_interrupts: || (),
        warnings: || (),
    };
}

#[inline]
pub(crate) fn get() -> &'static Hooks {
    #[cfg(bare_metal)]
    unsafe extern "Rust" {
        // The name is the message of the link error that a kernel without it gets.
        #[link_name = "percpu_runtime_needs_one_call_of_register_kernel"]
        safe static HOOKS: Hooks;
    }
    #[cfg(not(bare_metal))]
    const HOOKS: Hooks = Hooks::UNUSED;

    &HOOKS
}
