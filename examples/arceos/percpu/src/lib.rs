//! The interface that ArceOS expects of its `percpu` crate, on `percpu-runtime`.
//!
//! With it, `#[def_percpu]` and `#[per_cpu]` variables share one area on each CPU.

#![no_std]

#[cfg(feature = "custom-base")]
compile_error!("this stand-in keeps its own areas; build ArceOS without `plat-dyn`");

mod variable;

use kernel_guard::{BaseGuard, NoPreempt};
pub use percpu_runtime as runtime;
use percpu_runtime::kernel::{self, AreaPool, Kernel, Preemption};
use percpu_runtime::{CpuId, register_kernel};
pub use percpu_stand_in_macros::def_percpu;
pub use variable::{Placeholder, Variable};

const POOL_BYTES: usize = match option_env!("PERCPU_POOL_BYTES") {
    None => 256 << 10,
    Some(text) => match usize::from_str_radix(text, 10) {
        Ok(bytes) => bytes,
        Err(_) => panic!("PERCPU_POOL_BYTES must be a number of bytes, such as 262144"),
    },
};

static POOL: AreaPool<POOL_BYTES> = AreaPool::new();

struct ArceOs;

// SAFETY: ArceOS starts each CPU through `init_percpu_reg` before all else, and keeps the register
// with the CPU. It preempts no task whose count is raised or whose interrupts are masked. It has no
// NMI handlers. What it does not enforce falls to its programs: docs/migration.md lists that.
unsafe impl Kernel for ArceOs {}

// SAFETY: the count is the current task's. Before there is one, nothing switches tasks.
unsafe impl Preemption for ArceOs {
    fn disable() {
        NoPreempt::acquire();
    }

    unsafe fn enable() {
        NoPreempt::release(());
    }
}

register_kernel!(ArceOs);

/// Gives the number of areas that it makes, which is none: each CPU makes its own as it starts.
pub fn init() -> usize {
    0
}

/// Starts the calling CPU as number `cpu_id`. ArceOS calls it with interrupts masked.
pub fn init_percpu_reg(cpu_id: usize) {
    if kernel::is_started() {
        return;
    }
    if CpuId::from_index(cpu_id).is_none() {
        POOL.add_areas(cpu_id, &[cpu_id as u64]).unwrap_or_else(|error| {
            panic!("no area for CPU {cpu_id} in a pool of PERCPU_POOL_BYTES: {error}")
        });
    }
    // SAFETY: interrupts are masked, and ArceOS keeps the terms as said above.
    unsafe { kernel::start_cpu(cpu_id) }.unwrap_or_else(|error| panic!("{error}"));
}
