//! Boxes and counters, and the kernel's allocator behind them.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;

use percpu_runtime::{Counter, CpuId, Local, PerCpuBox, field, kernel};
use percpu_tests::{Tracked, in_child, on_threads};

use crate::machine::{add_cpu, as_cpu, boot, interrupts_are_enabled};

/// This CPU's calls to the allocator: where it could have slept, and where it could not.
#[derive(Clone, Copy, Debug, Default)]
struct Calls {
    free: usize,
    guarded: usize,
}

thread_local!(static CALLS: Cell<Option<Calls>> = const { Cell::new(None) });

fn note_call() {
    if let Some(mut calls) = CALLS.get() {
        let may_sleep = kernel::may_preempt() && interrupts_are_enabled();
        *(if may_sleep { &mut calls.free } else { &mut calls.guarded }) += 1;
        CALLS.set(Some(calls));
    }
}

/// Runs `f` on a CPU, and checks that it never reaches the allocator under a guard. Gives the
/// number of its other calls too.
#[track_caller]
fn watched<R>(cpu: usize, f: impl FnOnce() -> R) -> (R, usize) {
    let (result, calls) = as_cpu(cpu, || {
        CALLS.set(Some(Calls::default()));
        (f(), CALLS.take().unwrap())
    });
    assert_eq!(calls.guarded, 0, "calls to the allocator under a guard");
    (result, calls.free)
}

static ALLOCATIONS: OnceLock<Counter> = OnceLock::new();

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: all memory is `System`'s, and counting does not unwind.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        note_call();
        ALLOCATIONS.get().filter(|_| kernel::is_started()).inspect(|counter| counter.inc());
        // SAFETY: the caller gives a layout that is not empty.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        note_call();
        // SAFETY: `alloc` took the memory from `System`, with this layout.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[test]
fn allocator_may_count_in_a_counter_on_a_late_cpu() {
    let body = || {
        boot(1);
        let counter = as_cpu(0, || ALLOCATIONS.get_or_init(|| Counter::new(8)));
        add_cpu(1);
        let allocate = || drop(std::hint::black_box(Box::new(1)));
        as_cpu(1, allocate);
        let after_the_first = counter.sum();
        as_cpu(1, || (0..100).for_each(|_| allocate()));
        assert!(after_the_first >= 1 && counter.sum() == after_the_first + 100);
    };
    in_child(&[], body).passed();
}

#[test]
fn allocator_never_runs_under_a_guard_of_the_librarys() {
    const LEN: usize = 3000;
    let body = || {
        boot(2);
        let make = |_| {
            let filled = PerCpuBox::new(|_| (Local::new(1usize), [0u8; LEN], Tracked::default()));
            (filled, PerCpuBox::<[Local<usize>]>::zeroed_slice(LEN), Counter::new(4))
        };
        let (all, calls) = watched(0, || Vec::from_iter((0..20).map(make)));
        assert!(calls > 1);
        // CPU 2 comes late and writes. CPU 3 comes late, and is only read.
        (2..4).for_each(add_cpu);
        for cpu in 0..3 {
            watched(cpu, || {
                for (filled, zeroed, counter) in &all {
                    field!(filled.0).this_cpu_inc();
                    field!(zeroed[LEN - 1]).this_cpu_inc();
                    counter.inc();
                }
            });
        }
        watched(1, || {
            for (filled, zeroed, counter) in all {
                let sums = (field!(filled.0).sum(), field!(zeroed[LEN - 1]).sum(), counter.sum());
                assert_eq!(sums, (4 + 3, 3, 3));
            }
        });
        assert_eq!(Tracked::live(), 0);
    };
    in_child(&[], body).passed();
}

#[test]
fn late_cpus_that_make_large_copies_at_once_are_not_taken_for_recursion() {
    const LATE: usize = 12;
    static INSIDE: AtomicUsize = AtomicUsize::new(0);
    let wait_for = |count| {
        while INSIDE.load(SeqCst) < count {
            thread::yield_now();
        }
    };
    let body = || {
        boot(1);
        let overlapping = move |cpu: CpuId, index| {
            if cpu.index() > 0 && index == 0 {
                INSIDE.fetch_add(1, SeqCst);
                wait_for(LATE);
            }
            Local::new(0u64)
        };
        let counts = as_cpu(0, || PerCpuBox::<[_; 1 << 15]>::from_fn(overlapping));
        (1..=LATE).for_each(add_cpu);
        // Each thread's stack is just below that of the one before.
        on_threads(LATE, &|earlier| {
            wait_for(earlier);
            as_cpu(LATE - earlier, || field!(counts[0]).this_cpu_inc());
        });
        assert_eq!(as_cpu(0, || field!(counts[0]).sum()), LATE as u64);
    };
    in_child(&[], body).passed();
}

#[test]
fn zeroed_box_reads_zeros_in_reused_memory_and_sums_without_the_allocator() {
    let body = || {
        boot(1);
        for cpu in 1..4 {
            let (count, _) = watched(0, PerCpuBox::<Local<u64>>::zeroed);
            add_cpu(cpu);
            assert_eq!(watched(0, || count.sum()), (0, 0));
            (0..=cpu).for_each(|cpu| _ = watched(cpu, || count.this_cpu_add(u64::MAX)));
            assert_eq!(watched(0, || count.sum()), (!(cpu as u64), 0));
            watched(cpu, || drop(count));
        }
    };
    in_child(&[], body).passed();
}
