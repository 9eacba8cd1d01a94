//! riscv64. A relaxed atomic has no barrier here, so local operations build on the generic ones.

#[cfg(all(bare_metal, base_in_gp))]
mod global_pointer;

#[cfg(bare_metal)]
pub(crate) mod cpu;
#[cfg(has_rseq)]
pub(crate) mod rseq;

#[cfg(not(bare_metal))]
pub(crate) use super::generic::local;
