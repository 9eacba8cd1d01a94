//! A kernel that pins and masks only by returning guards.

use std::marker::PhantomData;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use percpu_runtime::kernel::KeptGuard;
use percpu_runtime::per_cpu;
use percpu_tests::{in_child, panic_message};

use crate::machine::{as_cpu, boot};
use crate::stepping::at_each_step;

/// The bits of the guards that live.
static LIVE: AtomicUsize = AtomicUsize::new(0);

/// Like a kernel's, it is not `Send`.
struct Guard(usize, PhantomData<*mut ()>);

impl Guard {
    fn new(bit: usize) -> Self {
        LIVE.fetch_add(bit, SeqCst);
        Self(bit, PhantomData)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        LIVE.fetch_sub(self.0, SeqCst);
    }
}

#[per_cpu]
static KEPT: KeptGuard<Guard> = KeptGuard::new();

#[test]
fn each_cpu_keeps_its_first_guard_until_its_last_release() {
    let body = || {
        boot(2);
        // SAFETY: each CPU has one task, and each release has its `keep`.
        unsafe {
            as_cpu(0, || [1, 2].map(|bit| KEPT.keep(Guard::new(bit))));
            as_cpu(1, || KEPT.keep(Guard::new(4)));
            assert_eq!(LIVE.load(SeqCst), 1 | 4);
            let release = |cpu| as_cpu(cpu, || (KEPT.release(), LIVE.load(SeqCst)).1);
            assert_eq!([0, 0, 1].map(release), [1 | 4, 4, 0]);
        }
    };
    in_child(&[], body).passed();
}

#[test]
fn handler_is_refused_only_while_another_level_keeps_a_guard() {
    let body = || {
        boot(1);
        // SAFETY: the CPU has one task, and each release has its `keep_at`.
        as_cpu(0, || unsafe {
            KEPT.keep_at(0, Guard::new(1));
            assert!(panic_message(|| KEPT.keep_at(1, Guard::new(2))).contains("a handler took"));
            assert_eq!(LIVE.load(SeqCst), 1);
            KEPT.release();
            [2, 4].into_iter().for_each(|bit| KEPT.keep_at(1, Guard::new(bit)));
            assert_eq!(LIVE.load(SeqCst), 2);
        });
    };
    in_child(&[], body).passed();
}

#[test]
fn handler_may_keep_and_release_at_any_step() {
    fn section(bit: usize) {
        // SAFETY: the CPU has one task, and the release has its `keep`.
        unsafe {
            KEPT.keep(Guard::new(bit));
            assert_ne!(LIVE.load(SeqCst), 0);
            KEPT.release();
        }
    }
    let body = || {
        boot(1);
        let is_balanced = || LIVE.load(SeqCst) == 0;
        as_cpu(0, || at_each_step(|| section(2), || section(1), is_balanced));
    };
    in_child(&[], body).passed();
}
