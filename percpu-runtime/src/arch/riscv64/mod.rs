//! riscv64. A relaxed atomic has no barrier here, so local operations are the generic ones.

#[cfg(bare_metal)]
pub(crate) mod cpu;
#[cfg(has_rseq)]
pub(crate) mod rseq;

pub(crate) use super::generic::local;
