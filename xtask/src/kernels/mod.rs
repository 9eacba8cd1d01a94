//! Builds kernels on the library, and boots them.

pub mod arceos;
pub mod asterinas;
pub mod kernel;
pub mod microcontrollers;
mod warnings;
