//! A kernel that pins and masks by its own means.

use std::cell::Cell;
use std::mem;

use percpu_runtime::kernel::{self, Architecture};
use percpu_runtime::{IrqGuard, PreemptGuard, define_per_cpu, on_each_cpu};
use percpu_tests::{in_child, panic_message};

use crate::COUNT;
use crate::machine::{self, Threads, as_cpu, boot, interrupts_are_enabled};

define_per_cpu!(static PAIR: Cell<[u64; 2]> = Cell::new([0; 2]));

fn without_interrupts<R>(f: impl FnOnce() -> R) -> R {
    kernel::mask_interrupts();
    let result = f();
    // SAFETY: it undoes the call above.
    unsafe { kernel::unmask_interrupts() };
    result
}

#[test]
fn guards_cross_sections_that_share_the_depth() {
    let body = || {
        boot(1);
        as_cpu(0, || {
            let guard = without_interrupts(IrqGuard::new);
            assert!(!interrupts_are_enabled());
            assert!(!without_interrupts(|| (drop(guard), interrupts_are_enabled()).1));
            assert!(interrupts_are_enabled());
        });
    };
    in_child(&[], body).passed();
}

#[test]
#[cfg(not(percpu_mask = "kernel"))]
fn ended_section_stays_masked_and_leaves_no_depth() {
    let body = || {
        boot(1);
        // SAFETY: each end undoes one mask, and nothing relies on the mask after the last.
        as_cpu(0, || unsafe {
            (0..2).for_each(|_| kernel::mask_interrupts());
            assert_eq!([kernel::end_masked_section(), kernel::end_masked_section()], [false, true]);
            assert!(!interrupts_are_enabled());
            // The next section finds them masked, and leaves them so.
            kernel::mask_interrupts();
            assert!(!kernel::end_masked_section());
            Threads::unmask_interrupts();
            drop(IrqGuard::new());
            assert!(interrupts_are_enabled());
        });
    };
    in_child(&[], body).passed();
}

#[test]
fn unmasking_under_a_guard_is_caught_before_its_next_use() {
    let body = || {
        boot(1);
        as_cpu(0, || {
            let guard = IrqGuard::new();
            // SAFETY: it is wrong on purpose, and no interrupt ever comes.
            let unmask = || unsafe { Threads::unmask_interrupts() };
            unmask();
            assert!(panic_message(|| PAIR.borrow(&guard).get()).contains("share its depth"));
            unmask();
            assert!(panic_message(|| drop(guard)).contains("share its depth"));
        });
    };
    in_child(&[], body).passed();
}

#[test]
fn assumed_guards_change_nothing_and_are_checked() {
    let body = || {
        boot(2);
        // SAFETY: a thread never changes its CPU by itself. The wrong uses panic before any access.
        unsafe {
            as_cpu(0, || {
                assert!(panic_message(|| IrqGuard::assume()).contains("interrupts are enabled"));
                machine::in_handler(|| {
                    PAIR.borrow(&IrqGuard::assume()).set([1, 2]);
                    assert!(kernel::may_preempt() && !interrupts_are_enabled());
                });
                assert_eq!(PAIR.get(), [1, 2]);
            });
            let guard = as_cpu(0, || PreemptGuard::assume());
            assert!(as_cpu(1, || panic_message(|| COUNT.local(&guard).inc())).contains("has left"));
        }
    };
    in_child(&[], body).passed();
}

#[test]
fn switch_check_sees_only_the_librarys_guards() {
    let body = || {
        boot(1);
        as_cpu(0, || {
            assert!(PreemptGuard::scope(|_| panic_message(kernel::check_switch)).contains("yield"));
            #[cfg(percpu_preempt = "kernel")]
            <Threads as kernel::Preemption>::disable();
            kernel::check_switch();
            #[cfg(percpu_preempt = "kernel")]
            // SAFETY: it undoes the call above.
            unsafe {
                <Threads as kernel::Preemption>::enable()
            };
        });
    };
    in_child(&[], body).passed();
}

#[test]
fn guard_forgotten_in_a_call_is_as_any_forgotten_guard() {
    let body = || {
        boot(1);
        // SAFETY: interrupts are masked.
        unsafe { machine::start_cpu(0) }.unwrap();
        machine::in_handler(|| on_each_cpu(|_| mem::forget(IrqGuard::new())).unwrap());
        PAIR.set([1, 1]);
        assert!(!kernel::may_preempt() && !interrupts_are_enabled());
    };
    in_child(&[], body).passed();
}

#[test]
#[cfg(percpu_preempt = "kernel")]
fn hooks_may_use_variables_but_take_no_guard() {
    let body = || {
        boot(2);
        let uses = || {
            COUNT.this_cpu_write(COUNT.this_cpu_read() + 1);
            COUNT.this_cpu_add(2);
            COUNT.this_cpu_sub(2);
            assert!(!PAIR.this_cpu_ptr().is_null());
        };
        for (cpu, hook) in [&machine::IN_DISABLE, &machine::IN_ENABLE].into_iter().enumerate() {
            let on_its_own_cpu = move || {
                // SAFETY: interrupts are masked.
                let cpu = unsafe { machine::start_cpu(cpu) }.unwrap();
                hook.set(uses);
                (0..100).for_each(|_| drop(PreemptGuard::new()));
                assert_eq!(COUNT.remote(cpu).read(), 100);
                hook.set(|| drop(PreemptGuard::new()));
                assert!(panic_message(|| drop(PreemptGuard::new())).contains("hook takes a guard"));
            };
            std::thread::spawn(on_its_own_cpu).join().unwrap();
        }
    };
    in_child(&[], body).passed();
}
