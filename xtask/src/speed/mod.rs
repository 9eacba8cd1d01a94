//! Instruction counts and benchmarks.

pub mod asm;
pub mod bench;
