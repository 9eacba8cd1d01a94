//! Keeps the linker from using `gp`.
//!
//! A linker that finds `__global_pointer$` may rewrite accesses near it to go through `gp`. At
//! address zero nothing is near it, and a script's `PROVIDE` yields to this definition.

use core::arch::{asm, global_asm};

use crate::arch::cpu_words::BaseFault;

global_asm!(".weak __global_pointer$", ".set __global_pointer$, 0");

/// Fails if the kernel has defined the symbol after all.
pub(crate) fn check_base(_base: *mut u8) -> Result<(), BaseFault> {
    let symbol: usize;
    // SAFETY: loads a word of constant data. It does not go through `gp` itself.
    unsafe {
        asm!(
            ".pushsection .data.rel.ro.percpu_gp, \"aw\"",
            ".balign 8",
            "2: .quad __global_pointer$",
            ".popsection",
            ".option push",
            ".option norelax",
            "ld {}, 2b",
            ".option pop",
            out(reg) symbol,
            options(nostack, readonly),
        );
    }
    if symbol == 0 { Ok(()) } else { Err(BaseFault::LinkerUsesIt) }
}
