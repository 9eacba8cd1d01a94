//! One folder for each processor, on QEMU's machine for it. Each gives the same items:
//!
//! | Items | Job |
//! | --- | --- |
//! | `boot.s` | Takes any CPU from reset to `cpu_main`, and from a trap to Rust and back. |
//! | `init_cpu` | Sets up this CPU's traps, interrupt controller and 1 ms timer. |
//! | `HARDWARE_IDS`, `hardware_id`, `send_ipi` | Names and interrupts CPUs. |
//! | `power_on_cpu`, `power_off_cpu`, `power_off` | |
//! | `mask_interrupts`, `unmask_interrupts`, `wait_for_interrupt` | |
//! | `Frame`, `first_frame` | What a switch leaves on a stack, and that of a new task. |
//! | `now`, `write_console` | |

#[cfg_attr(target_arch = "x86_64", path = "x86_64/mod.rs")]
#[cfg_attr(target_arch = "aarch64", path = "aarch64/mod.rs")]
#[cfg_attr(target_arch = "riscv64", path = "riscv64/mod.rs")]
#[cfg_attr(target_arch = "loongarch64", path = "loongarch64/mod.rs")]
mod native;
#[cfg(percpu_base = "kernel")]
mod register;
#[cfg(not(target_arch = "aarch64"))]
mod serial;

pub use native::*;
#[cfg(percpu_base = "kernel")]
pub use register::{base_register, set_base_register};

// Each `boot.s` defines these. Both need interrupts masked, and no guard held.
unsafe extern "C" {
    /// Runs the task whose frame is at `stack`. Returns its new stack pointer when it leaves.
    pub fn enter_task(stack: usize) -> usize;

    /// Goes back to this CPU's scheduler. Returns, on any CPU, when the task is entered again.
    pub fn leave_task();
}
