//! x86_64. One instruction is atomic against its own CPU, so nothing here has a lock prefix.

#[macro_use]
mod instruction;

#[cfg(bare_metal)]
#[macro_use]
pub(crate) mod cpu;
pub(crate) mod local;
#[cfg(has_rseq)]
pub(crate) mod rseq;
