//! What the hosted backend needs of the operating system. It knows nothing of areas.
//!
//! These run in signal handlers. So they call only what takes no lock and no heap memory in the C
//! libraries that we know, and they put `errno` back. `backlog` is the exception.

// From the bottom. Each uses only those before it.
mod errno;
#[cfg(any(target_os = "linux", target_os = "android"))]
mod syscall;

#[cfg(any(target_os = "linux", target_os = "android"))]
mod cpu_mask;

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;
#[cfg_attr(any(target_os = "linux", target_os = "android"), path = "linux.rs")]
#[cfg_attr(not(any(target_os = "linux", target_os = "android")), path = "dense.rs")]
mod topology;

mod memory;
mod report;
mod wait;

pub(crate) use std::process::id as process_id;

pub(crate) use memory::{allocate, free};
pub(super) use report::report;
pub(super) use system::with_variable;
pub(crate) use system::without_handlers;
pub(super) use topology::{backlog, cpu_limit, current_cpu, online_cpus};
pub(crate) use wait::pause;
#[cfg(has_rseq)]
pub(super) use {cpu_mask::CpuMask, syscall::syscall};
