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

#[cfg_attr(all(kernel_mask, kernel_preempt), allow(dead_code, reason = "the kernel unmasks"))]
mod generic;
#[cfg(all(has_rseq, not(target_arch = "x86_64")))]
#[macro_use]
mod load_store;

#[cfg(has_assembly)]
#[macro_use]
#[cfg_attr(target_arch = "x86_64", path = "x86_64/mod.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64/mod.rs")]
#[cfg_attr(target_arch = "riscv64", path = "riscv64/mod.rs")]
#[cfg_attr(target_arch = "loongarch64", path = "loongarch64/mod.rs")]
#[cfg_attr(all(kernel_mask, kernel_preempt), allow(dead_code, reason = "the kernel unmasks"))]
mod native;
#[cfg(not(has_assembly))]
use generic as native;

#[cfg(bare_metal)]
#[cfg_attr(all(has_assembly, target_arch = "x86_64"), path = "x86_64/count.rs")]
pub(crate) mod count;
#[cfg(riscv_kernel)]
#[path = "riscv_local.rs"]
pub(crate) mod local;

#[cfg(bare_metal)]
pub(crate) use native::cpu;
#[cfg(not(riscv_kernel))]
pub(crate) use native::local;
#[cfg(has_rseq)]
pub(crate) use native::rseq;
