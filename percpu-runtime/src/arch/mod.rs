//! What differs between processors. It uses `layout/` and `word/`.
//!
//! | Module | For | Without the processor's own |
//! | --- | --- | --- |
//! | `local` | An owner's operations on its words | Relaxed atomics |
//! | `cpu` | A kernel's base register, interrupt mask and count of guards | The kernel's `Architecture` |
//! | `sequence` | Linux's restartable sequences | The portable backend |

#[cfg(x86_64_assembly)]
#[macro_use]
#[path = "x86_64/instruction.rs"]
mod instruction;

/// A reference to a static, for a path whose speed is that of its longest chain of loads.
///
/// rustc loads the address of another crate's static from the global offset table, and on x86_64 does
/// not let the linker replace that load with a `lea`. This is the same load, with the relocation
/// that does.
#[cfg(not(bare_metal))]
macro_rules! near {
    ($static:path) => {{
        #[cfg(not(all(has_rseq, target_arch = "x86_64")))]
        let reference = &$static;
        // SAFETY: it loads the static's entry in the table, which never changes.
        #[cfg(all(has_rseq, target_arch = "x86_64"))]
        let reference = unsafe {
            // The first value only gives the type.
            #[allow(unused_assignments, reason = "only older compilers warn")]
            let mut address = &raw const $static;
            core::arch::asm!(
                "mov {}, [rip]",
                ".reloc . - 4, R_X86_64_REX_GOTPCRELX, {} - 4",
                out(reg) address,
                sym $static,
                options(nostack, nomem, pure, preserves_flags),
            );
            &*address
        };
        reference
    }};
}

#[cfg(not(bare_metal))]
pub(crate) mod cpu_number;
pub(crate) mod hooks;

#[cfg_attr(x86_64_assembly, path = "x86_64/local.rs")]
pub(crate) mod local;

pub(crate) mod cpu;
#[cfg_attr(all(native_kernel, target_arch = "x86_64"), path = "x86_64/kernel.rs")]
#[cfg_attr(all(native_kernel, target_arch = "aarch64"), path = "aarch64/kernel.rs")]
#[cfg_attr(all(native_kernel, target_arch = "riscv64"), path = "riscv64/kernel.rs")]
#[cfg_attr(all(native_kernel, target_arch = "loongarch64"), path = "loongarch64.rs")]
mod processor;

#[cfg_attr(not(has_rseq), path = "no_sequence.rs")]
#[macro_use]
pub(crate) mod sequence;
#[cfg(all(has_rseq, not(target_arch = "x86_64")))]
#[macro_use]
mod load_store;
#[cfg(has_rseq)]
#[cfg_attr(target_arch = "x86_64", path = "x86_64/rseq.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64/rseq.rs")]
#[cfg_attr(target_arch = "riscv64", path = "riscv64/rseq.rs")]
pub(crate) mod rseq;
