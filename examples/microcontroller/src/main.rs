//! A main loop and a timer interrupt count in one variable, on a chip with one core.

#![no_std]
#![no_main]

#[cfg_attr(target_arch = "arm", path = "cortex_m.rs")]
#[cfg_attr(target_arch = "riscv32", path = "riscv.rs")]
mod board;

use core::ptr;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicPtr, AtomicU32};

use percpu_runtime::kernel::{self, Architecture, AreaPool, Kernel};
use percpu_runtime::{Local, PreemptGuard, per_cpu, register_kernel};
use semihosting::println;

#[per_cpu]
static EVENTS: Local<u32> = Local::new(100);

/// Only the handler writes it.
static TICKS: AtomicU32 = AtomicU32::new(0);

/// A chip with two cores has one of these for each, chosen by the core's number.
static BASE: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());

struct Chip;

// SAFETY: the one CPU is started before its timer, and there are no tasks to switch.
unsafe impl Kernel for Chip {}

// SAFETY: the base is one word, and the board's functions do as they say.
unsafe impl Architecture for Chip {
    fn base() -> *mut u8 {
        BASE.load(Relaxed)
    }

    unsafe fn set_base(base: *mut u8) {
        BASE.store(base, Relaxed);
    }

    fn mask_interrupts() -> bool {
        board::mask_interrupts()
    }

    unsafe fn unmask_interrupts() {
        // SAFETY: the library calls this only to undo its own masking.
        unsafe { board::unmask_interrupts() };
    }
}

register_kernel!(Chip);

fn on_tick() {
    EVENTS.this_cpu_inc();
    TICKS.store(TICKS.load(Relaxed) + 1, Relaxed);
}

/// Repeats `add_one` for many ticks, and gives how many counts were lost.
fn lost_by(add_one: impl Fn()) -> u32 {
    let (before, ticks_before, mut adds) = (EVENTS.sum(), TICKS.load(Relaxed), 0);
    // SAFETY: no guard is held.
    unsafe { board::unmask_interrupts() };
    while TICKS.load(Relaxed) < ticks_before + 1000 {
        add_one();
        adds += 1;
    }
    board::mask_interrupts();
    before + adds + (TICKS.load(Relaxed) - ticks_before) - EVENTS.sum()
}

fn run() -> ! {
    static POOL: AreaPool<1024> = AreaPool::new();

    board::mask_interrupts();
    POOL.add_areas(0, &[0]).unwrap();
    // SAFETY: interrupts are masked.
    unsafe { kernel::start_cpu(0) }.unwrap();
    assert_eq!(EVENTS.sum(), 100);
    board::start_timer();

    assert_eq!(lost_by(|| EVENTS.this_cpu_inc()), 0);
    assert_eq!(lost_by(|| EVENTS.local(&PreemptGuard::new()).inc()), 0);
    // A load and a store must lose some, or the emulator is hiding the race.
    assert_ne!(lost_by(|| EVENTS.this_cpu_write(EVENTS.this_cpu_read() + 1)), 0);
    println!("MICROCONTROLLER PASSED");
    semihosting::process::exit(0)
}
