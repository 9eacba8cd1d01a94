//! A small SMP kernel that uses per-CPU variables, and checks them.
//!
//! Start reading here and in `smp.rs`: they hold all that a kernel does for the library. `own_state.rs`
//! adds what a kernel does to keep its base register.

#![no_std]
#![no_main]

extern crate alloc;

#[macro_use]
mod console;

mod arch;
mod checks;
mod memory;
#[cfg(percpu_base = "kernel")]
mod own_state;
mod scheduler;
mod smp;

use core::panic::PanicInfo;
use core::sync::atomic::{AtomicBool, Ordering};
use core::time::Duration;

use percpu_runtime::{Local, kernel, per_cpu, register_kernel};

/// The timer interrupts of each CPU.
#[per_cpu]
static TICKS: Local<u64> = Local::new(0);

struct ExampleKernel;

// SAFETY: each CPU is started before it unmasks interrupts or takes a guard. A task switch leaves
// the base register alone, and happens only where the library allows one. Its own masking shares
// the library's depth, handlers keep their guards to themselves, and the NMI handler only counts.
unsafe impl kernel::Kernel for ExampleKernel {
    fn send_ipi(hardware_id: u64) {
        arch::send_ipi(hardware_id);
    }

    fn now() -> Duration {
        arch::now()
    }

    fn reschedule() {
        scheduler::switch_out();
    }
}

register_kernel!(ExampleKernel);

/// Each CPU comes here from the boot code, with a stack and with interrupts masked.
extern "C" fn cpu_main() -> ! {
    static HAS_BOOTED: AtomicBool = AtomicBool::new(false);

    arch::init_cpu();
    if HAS_BOOTED.swap(true, Ordering::Relaxed) {
        smp::run_secondary();
    }
    smp::start_boot_cpu();
    memory::init_heap();
    let passed = checks::run_all();
    println!("{}", if passed { "KERNEL PASSED" } else { "KERNEL FAILED" });
    arch::power_off()
}

enum Interrupt {
    Timer,
    Ipi,
}

/// Runs with interrupts masked, after the interrupt controller has been told.
fn on_interrupt(interrupt: Interrupt) {
    match interrupt {
        Interrupt::Timer => {
            TICKS.this_cpu_inc();
            checks::on_tick();
            kernel::request_reschedule();
        }
        Interrupt::Ipi => kernel::handle_ipi(),
    }
    if kernel::take_reschedule_request() || scheduler::ignores_guards() {
        scheduler::switch_out();
    }
}

#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    // No guard and no lock: this CPU may not be started, or may hold the console.
    arch::write_console(format_args!("\n{info}\nKERNEL FAILED\n"));
    arch::power_off()
}
