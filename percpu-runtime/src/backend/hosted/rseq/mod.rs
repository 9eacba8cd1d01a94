//! Restartable sequences on Linux. `arch/rseq_abi.rs` specifies the sequences themselves.

mod block;
mod context;
mod fence;
mod kernel_version;
mod loader;
mod registration;
mod symbols;

pub(super) use block::cheap_cpu;
pub(super) use context::{claim, context_of, cpu, enable, probe, published};
pub(super) use fence::fence;
pub(super) use loader::is_loaded;
