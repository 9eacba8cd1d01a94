//! The base register, for the builds in which this kernel keeps it.

use core::arch::asm;

/// Defines both functions from the instruction that reads the register and the one that writes it.
macro_rules! accessors {
    ($read:literal, $write:literal) => {
        pub fn base_register() -> usize {
            let value;
            // SAFETY: reading the register changes nothing.
            unsafe { asm!($read, out(reg) value) };
            value
        }

        /// # Safety
        ///
        /// This CPU is not started.
        pub unsafe fn set_base_register(value: usize) {
            // SAFETY: the compiler never allocates the register, and the library is not using it.
            unsafe { asm!($write, in(reg) value) };
        }
    };
}

#[cfg(target_arch = "x86_64")]
accessors!("rdgsbase {}", "wrgsbase {}");
#[cfg(all(target_arch = "aarch64", not(percpu_arch = "el2")))]
accessors!("mrs {}, tpidr_el1", "msr tpidr_el1, {}");
#[cfg(all(target_arch = "aarch64", percpu_arch = "el2"))]
accessors!("mrs {}, tpidr_el2", "msr tpidr_el2, {}");
#[cfg(all(target_arch = "riscv64", not(percpu_base = "gp")))]
accessors!("mv {}, tp", "mv tp, {}");
#[cfg(all(target_arch = "riscv64", percpu_base = "gp"))]
accessors!("mv {}, gp", "mv gp, {}");
#[cfg(target_arch = "loongarch64")]
accessors!("move {}, $r21", "move $r21, {}");
