//! Waits for the workers, prints each CPU's counts and checks them. A failure panics.

use core::hint::spin_loop;
use core::sync::atomic::Ordering::Relaxed;
use core::time::Duration;

use ostd::prelude::println;
use ostd::task;
use ostd::{arch, irq};
use percpu_runtime::{IrqGuard, Local, cpus, kernel, on_cpu, on_each_cpu, per_cpu};

use crate::counts::{self, COUNTS_TICKS, EVENTS, STEPS, SYSTEM_CALLS, TICKS};
use crate::scheduler::this_cpu;
use crate::workers::{self, MOVES, ROUNDS, STEPS_IN_ROUND, WORKERS};

pub fn run_all() {
    while !workers::have_finished() {
        task::halt_cpu();
    }
    println!("{}", percpu_runtime::layout_table());
    statics_are_inside_the_image();
    guard_keeps_the_timer_out();
    COUNTS_TICKS.store(false, Relaxed);
    // This also waits for each timer handler that is still counting.
    each_cpu_runs_a_call();
    counts_are_exact();
    println!("ASTERINAS PASSED");
    handler_is_refused_over_a_live_guard();
}

fn spin_for(time: Duration) {
    let end = arch::read_tsc() + arch::tsc_freq() / 1000 * time.as_millis() as u64;
    while arch::read_tsc() < end {
        spin_loop();
    }
}

/// `ostd` gives the memory outside these two symbols to its frame allocator.
fn statics_are_inside_the_image() {
    unsafe extern "C" {
        static __kernel_start: u8;
        static __kernel_end: u8;
    }

    let image = (&raw const __kernel_start).addr()..(&raw const __kernel_end).addr();
    let statics = kernel::image_range();
    assert!(image.start <= statics.start && statics.end <= image.end, "{statics:x?} {image:x?}");
    println!("ok: the statics are inside the image");
}

fn guard_keeps_the_timer_out() {
    let (first, second) = (IrqGuard::new(), IrqGuard::new());
    let ticks = TICKS.this_cpu_read();
    drop(first);
    spin_for(Duration::from_millis(50));
    assert_eq!(TICKS.this_cpu_read(), ticks, "the timer came under an `IrqGuard`");
    drop(second);
    // `ostd` panics here if either kept guard is left.
    task::atomic_mode::might_sleep();
    println!("ok: guards that drop in any order keep the timer out");
}

fn each_cpu_runs_a_call() {
    #[per_cpu]
    static CALLS: Local<u64> = Local::new(0);

    on_each_cpu(|guard| {
        assert_eq!(guard.cpu().index(), this_cpu());
        println!("Increment on cpu {}", guard.cpu());
        CALLS.local(guard).inc();
    })
    .unwrap();
    assert!(CALLS.iter().all(|calls| calls.read() == 1));
    println!("ok: each CPU runs a call once");
}

fn counts_are_exact() {
    println!("Counters read from CPU {}", this_cpu());
    for cpu in cpus() {
        let events = on_cpu(cpu, |guard| EVENTS.borrow(guard).get()).unwrap();
        let [steps, calls, ticks] =
            [&STEPS, &SYSTEM_CALLS, &TICKS].map(|kind| kind.remote(cpu).read());
        println!(
            "Read : CPU {}, count {} ({} steps, {} system calls, {} ticks)",
            cpu, events, steps, calls, ticks
        );
        assert_eq!(events, steps + calls + ticks);
        assert_eq!(events, counts::ostd_events(cpu.index()));
    }
    assert_eq!(STEPS.sum(), WORKERS * ROUNDS * STEPS_IN_ROUND);
    assert_eq!(SYSTEM_CALLS.sum(), WORKERS * ROUNDS);
    assert!(TICKS.sum() > 0);
    let moves = MOVES.load(Relaxed);
    assert!(moves > 0 || cpus().count() == 1);
    println!("ok: the counts are exact, and agree with `ostd`'s, after {} moves", moves);
}

/// Safe code can unmask under an `IrqGuard`, by dropping an older guard of `ostd`'s. The timer must
/// then panic, where it would otherwise change a `Cell` that is borrowed.
fn handler_is_refused_over_a_live_guard() -> ! {
    println!("The next panic is on purpose.");
    COUNTS_TICKS.store(true, Relaxed);
    let older = irq::disable_local();
    let guard = IrqGuard::new();
    let events = EVENTS.borrow(&guard);
    let before = events.get();
    drop(older);
    spin_for(Duration::from_secs(5));
    panic!("no handler was refused, and the `Cell` went from {before} to {}", events.get());
}
