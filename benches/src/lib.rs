//! What the benchmarks share: the code that runs them, and the functions that they call.

#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]

pub mod bare_rseq;
pub mod call_sites;
mod chart;
pub mod padded;
pub mod report;
pub mod sections;
pub mod system;
pub mod timing;
