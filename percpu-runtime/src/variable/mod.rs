//! `PerCpu`, each way to reach a copy, and where copies come from. It uses `local/` and below.

pub(crate) mod bounds;
mod cell;
pub(crate) mod declaration;
pub(crate) mod field;
pub(crate) mod per_cpu;
#[cfg(has_heap)]
pub(crate) mod per_cpu_box;
pub mod storage;
mod this_cpu;
mod this_cpu_stack;
