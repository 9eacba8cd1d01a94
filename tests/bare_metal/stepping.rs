//! Something happens after each instruction, by the processor's trap flag.

use std::arch::asm;
use std::cell::Cell;
use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use percpu_runtime::kernel::{self, Architecture};
use percpu_runtime::{on_each_cpu, online_cpus};
use percpu_tests::in_child;

use crate::COUNT;
use crate::machine::{self, Threads, as_cpu, boot, interrupts_are_enabled};

fn stepped<R>(handler: extern "C" fn(c_int), f: impl FnOnce() -> R) -> R {
    // SAFETY: each handler here takes no lock. The assembly changes only the trap flag.
    unsafe {
        libc::signal(libc::SIGTRAP, handler as usize);
        asm!("pushfq", "bts qword ptr [rsp], 8", "popfq");
        let result = f();
        asm!("pushfq", "btr qword ptr [rsp], 8", "popfq");
        result
    }
}

#[test]
fn cpu_runs_a_call_that_comes_as_soon_as_it_shows_as_online() {
    static IS_SENT: AtomicBool = AtomicBool::new(false);
    extern "C" fn wait_for_the_call(_: c_int) {
        while online_cpus().count() == 2 && !IS_SENT.load(SeqCst) {
            thread::yield_now();
        }
    }
    let body = || {
        boot(2);
        machine::IN_SEND.set(|| IS_SENT.store(true, SeqCst));
        as_cpu(0, || {
            thread::spawn(|| {
                // SAFETY: interrupts are masked.
                stepped(wait_for_the_call, || unsafe { machine::start_cpu(1) }).unwrap();
                kernel::handle_ipi();
            });
            while online_cpus().count() < 2 {
                thread::yield_now();
            }
            on_each_cpu(|_| COUNT.this_cpu_inc()).unwrap();
        });
        assert_eq!(COUNT.sum(), 2);
    };
    in_child(&[], body).passed();
}

/// Runs `section` once for each of its instructions, with `handler` after that one.
pub fn at_each_step(handler: fn(), section: fn(), holds_after: impl Fn() -> bool) {
    static STEPS_LEFT: AtomicUsize = AtomicUsize::new(0);
    thread_local!(static HANDLER: Cell<fn()> = const { Cell::new(|| {}) });
    extern "C" fn on_step(_: c_int) {
        if STEPS_LEFT.fetch_sub(1, SeqCst) == 0 {
            HANDLER.get()();
        }
    }
    HANDLER.set(handler);
    for step in 0.. {
        STEPS_LEFT.store(step, SeqCst);
        stepped(on_step, section);
        assert!(holds_after(), "after a handler at step {step}");
        if STEPS_LEFT.load(SeqCst) < step {
            break;
        }
    }
}

#[test]
#[cfg_attr(percpu_mask = "kernel", ignore = "the depth is not the library's")]
fn nmi_may_mask_and_unmask_at_any_step() {
    fn masked_section() {
        kernel::mask_interrupts();
        // SAFETY: it undoes the call above.
        unsafe { kernel::unmask_interrupts() };
    }
    fn nmi() {
        let was_enabled = Threads::mask_interrupts();
        masked_section();
        if was_enabled {
            // SAFETY: a return from the handler does the same.
            unsafe { Threads::unmask_interrupts() };
        }
    }
    let body = || {
        boot(1);
        as_cpu(0, || at_each_step(nmi, masked_section, interrupts_are_enabled));
    };
    in_child(&[], body).passed();
}
