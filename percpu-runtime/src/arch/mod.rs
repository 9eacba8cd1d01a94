//! All assembly. It uses `memory/` and `word/`.
//!
//! Each processor's folder spells the same three modules:
//!
//! | Module | Contract | Default |
//! | --- | --- | --- |
//! | `local` | `generic/local.rs` | Relaxed atomics. |
//! | `rseq` | `rseq_abi.rs` | None: the portable backend runs. |
//! | `cpu` | `generic/cpu.rs` | The kernel supplies the base and the masking. |

#[cfg(bare_metal)]
pub(crate) mod cpu_words;
pub(crate) mod hooks;
#[cfg(has_rseq)]
#[macro_use]
pub(crate) mod rseq_abi;

mod generic;
#[cfg(all(has_rseq, not(target_arch = "x86_64")))]
#[macro_use]
mod load_store;

cfg_select! {
    all(has_assembly, target_arch = "x86_64") => {
        mod x86_64;
        use x86_64 as native;
    }
    all(has_assembly, target_arch = "aarch64") => {
        mod aarch64;
        use aarch64 as native;
    }
    all(has_assembly, target_arch = "riscv64") => {
        mod riscv64;
        use riscv64 as native;
    }
    _ => {
        use generic as native;
    }
}

#[cfg(bare_metal)]
pub(crate) use native::cpu;
pub(crate) use native::local;
#[cfg(has_rseq)]
pub(crate) use native::rseq;
