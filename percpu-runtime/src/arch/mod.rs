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
