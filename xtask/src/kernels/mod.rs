//! Builds kernels on the library, and boots them.

pub mod arceos;
pub mod kernel;
pub mod microcontrollers;
