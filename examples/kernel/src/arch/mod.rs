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

cfg_select! {
    target_arch = "x86_64" => {
        mod x86_64;
        pub use x86_64::*;
    }
    target_arch = "aarch64" => {
        mod aarch64;
        pub use aarch64::*;
    }
    target_arch = "riscv64" => {
        mod riscv64;
        pub use riscv64::*;
    }
}

// Each `boot.s` defines these. Both need interrupts masked, and no guard held.
unsafe extern "C" {
    /// Runs the task whose frame is at `stack`. Returns its new stack pointer when it leaves.
    pub fn enter_task(stack: usize) -> usize;

    /// Goes back to this CPU's scheduler. Returns, on any CPU, when the task is entered again.
    pub fn leave_task();
}

/// Formats `text` for a driver that takes bytes.
#[cfg(not(target_arch = "aarch64"))]
fn write_with(text: core::fmt::Arguments<'_>, send: impl FnMut(&[u8])) {
    struct Sink<F>(F);

    impl<F: FnMut(&[u8])> core::fmt::Write for Sink<F> {
        fn write_str(&mut self, text: &str) -> core::fmt::Result {
            self.0(text.as_bytes());
            Ok(())
        }
    }

    let _ = core::fmt::write(&mut Sink(send), text);
}
