//! What a processor gets until it has a folder of its own.

#[cfg(kernel_arch)]
pub(crate) mod cpu;
#[cfg(all(bare_metal, any(kernel_arch, not(target_arch = "x86_64"))))]
pub(crate) mod defaults;
#[cfg(not(all(has_assembly, target_arch = "x86_64")))]
pub(crate) mod local;
