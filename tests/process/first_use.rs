//! First use in places where little else is safe.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::{io, thread};

use percpu_runtime::{backend, cpus};
use percpu_tests::linux::{self, expected_backend};
use percpu_tests::{PORTABLE, in_child, on_both_backends};

use crate::{COUNT, NO_LIBC_RSEQ, assert_counts_exactly, count_two};

/// Runs `body` with each backend and each kind of registration.
fn in_each_setting(extra: (&str, &str), body: impl Fn()) {
    for setting in [extra, PORTABLE, NO_LIBC_RSEQ] {
        in_child(&[extra, setting], &body).passed();
    }
}

// The priority puts it before the library's own constructor.
#[used]
#[unsafe(link_section = ".init_array.00100")]
static CONSTRUCTOR: extern "C" fn() = {
    extern "C" fn count_if_asked() {
        // SAFETY: the name is a C string.
        if !unsafe { libc::getenv(c"COUNT_BEFORE_MAIN".as_ptr()) }.is_null() {
            (0..500).for_each(|step| _ = count_two(step));
        }
    }
    count_if_asked
};

#[test]
fn in_a_constructor() {
    in_each_setting(("COUNT_BEFORE_MAIN", "1"), || {
        assert_eq!((COUNT.sum(), backend()), (1000, expected_backend()));
        assert_counts_exactly();
    });
}

struct CountingAllocator;

static ALLOCATOR_COUNTS: AtomicBool = AtomicBool::new(false);
static ALLOCATIONS: AtomicU64 = AtomicU64::new(0);
// The test harness's own thread may allocate at any time.
thread_local!(static OWN_ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

// SAFETY: all memory is `System`'s, and counting does not unwind.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if ALLOCATOR_COUNTS.load(Relaxed) {
            ALLOCATIONS.fetch_add(1, Relaxed);
            OWN_ALLOCATIONS.set(OWN_ALLOCATIONS.get() + 1);
            count_two(0);
        }
        // SAFETY: the caller gives a layout that is not empty.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: `alloc` took the memory from `System`, with this layout.
        unsafe { System.dealloc(memory, layout) }
    }
}

/// How often this thread allocates during `f`.
pub fn allocations_in(f: impl FnOnce()) -> u64 {
    let before = OWN_ALLOCATIONS.get();
    ALLOCATOR_COUNTS.store(true, Relaxed);
    f();
    ALLOCATOR_COUNTS.store(false, Relaxed);
    OWN_ALLOCATIONS.get() - before
}

#[test]
fn in_the_global_allocator() {
    in_each_setting(("UNUSED", ""), || {
        let allocate = |_| u64::from(*std::hint::black_box(Box::new(1u8)));
        ALLOCATOR_COUNTS.store(true, Relaxed);
        allocate(0);
        assert_eq!(OWN_ALLOCATIONS.get(), 1, "start-up allocates nothing");
        percpu_tests::stress(8, allocate, percpu_tests::idle);
        // Threads that have been joined allocate no more.
        ALLOCATOR_COUNTS.store(false, Relaxed);
        assert_eq!(COUNT.sum(), 2 * ALLOCATIONS.load(Relaxed));
    });
}

#[test]
fn in_a_signal_handler_which_keeps_errno() {
    extern "C" fn handler(_: i32, _: *mut libc::siginfo_t, _: *mut libc::c_void) {
        count_two(0);
    }
    in_each_setting(("UNUSED", ""), || {
        // Start-up then meets failing system calls.
        linux::refuse(&[libc::SYS_read], libc::EACCES);
        // SAFETY: the handler only counts, and closing -1 only sets `errno`.
        unsafe {
            linux::handle(libc::SIGUSR1, handler);
            libc::close(-1);
        }
        linux::signal_thread(linux::thread_id(), libc::SIGUSR1);
        assert_eq!(io::Error::last_os_error().raw_os_error(), Some(libc::EBADF));
        assert_eq!((COUNT.sum(), backend()), (2, expected_backend()));
    });
}

#[test]
fn in_thread_local_destructors() {
    struct CountsOnDrop;
    impl Drop for CountsOnDrop {
        fn drop(&mut self) {
            count_two(0);
        }
    }
    thread_local!(static LAST_WORDS: CountsOnDrop = const { CountsOnDrop });
    extern "C" fn key_destructor(_: *mut libc::c_void) {
        count_two(0);
    }
    in_each_setting(("UNUSED", ""), || {
        for round in 1..=20 {
            let thread = thread::spawn(|| {
                LAST_WORDS.with(|_| {});
                let mut key = 0;
                // SAFETY: the destructor ignores its argument. From the second round on, this key
                // is newer than any of the library's, so its destructor runs later.
                unsafe {
                    assert_eq!(libc::pthread_key_create(&raw mut key, Some(key_destructor)), 0);
                    libc::pthread_setspecific(key, std::ptr::dangling());
                }
            });
            thread.join().unwrap();
            assert_eq!(COUNT.sum(), 4 * round);
        }
    });
}

#[test]
fn on_many_threads_at_once() {
    on_both_backends(|| {
        let start = std::sync::Barrier::new(16);
        thread::scope(|scope| {
            for _ in 0..16 {
                scope.spawn(|| count_two(start.wait().is_leader().into()));
            }
        });
        assert_eq!(COUNT.sum(), 32);
        assert!(cpus().is_sorted_by(|a, b| a < b));
    });
}
