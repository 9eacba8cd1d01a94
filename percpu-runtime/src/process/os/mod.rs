//! What the backend needs of the operating system. It knows nothing of areas.
//!
//! These run in signal handlers. So they call only what takes no lock and no heap memory in the C
//! libraries that we know, and they put `errno` back. `loader.rs` is the exception.

use core::fmt::{self, Write};
use core::hint;
use core::time::Duration;
pub(crate) use std::process::id as process_id;
use std::time::Instant;

#[cfg_attr(any(target_os = "linux", target_os = "android"), path = "linux_cpus.rs")]
#[cfg_attr(not(any(target_os = "linux", target_os = "android")), path = "other_cpus.rs")]
mod cpus;
#[cfg(unix)]
pub(super) mod loader;
#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

#[cfg(has_rseq)]
pub(super) use cpus::{CpuMask, syscall};
pub(super) use cpus::{cpu_limit, current_cpu, is_asking_for_cpu_slow, online_cpus};
pub(super) use system::with_variable;

/// Linux's own limit. A CPU with a greater number uses spares.
const MAX_HOST_CPUS: usize = 8192;

/// For the constructor.
#[cfg(unix)]
pub(super) fn on_load() {
    #[cfg(elf_process)]
    loader::refuse_if_merged();
    #[cfg(any(target_vendor = "apple", target_os = "freebsd"))]
    cpus::find_system_cpu();
}

/// A signal handler must leave the thread's error number as it was.
#[inline]
fn keeping_errno<R>(f: impl FnOnce() -> R) -> R {
    let saved = errno::errno();
    let result = f();
    errno::set_errno(saved);
    result
}

/// Writes one line to stderr, with no lock and no allocation.
pub(crate) fn report(message: fmt::Arguments<'_>) {
    struct Line {
        bytes: [u8; 512],
        len: usize,
    }

    impl Write for Line {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            let end = self.len + text.len();
            self.bytes.get_mut(self.len..end).ok_or(fmt::Error)?.copy_from_slice(text.as_bytes());
            self.len = end;
            Ok(())
        }
    }

    let mut line = Line { bytes: [0; 512], len: 0 };
    // A line that is too long is cut, which is better than none.
    let _ = writeln!(line, "percpu-runtime: {message}");
    system::write_stderr(&line.bytes[..line.len]);
}

/// Lets another thread get on, once `attempts` to proceed have failed.
#[inline]
pub(crate) fn pause(attempts: usize) {
    if attempts < 100 {
        hint::spin_loop();
    } else {
        // Yielding would not let a thread of lower real-time priority run.
        keeping_errno(|| std::thread::sleep(Duration::from_micros(50)));
    }
}

/// Sleeps, and gives the time that passed.
pub(super) fn nap(length: Duration) -> Duration {
    let before = Instant::now();
    std::thread::sleep(length);
    before.elapsed()
}

/// Stays ready to run until this thread has had that much CPU time.
pub(super) fn run_for(mut left: Duration) {
    let mut last = Instant::now();
    while !left.is_zero() {
        let now = Instant::now();
        // A longer step is time that another thread had.
        left = left.saturating_sub(Duration::from_micros(100).min(now - last));
        last = now;
    }
}

/// The system's memory, as a leak checker must see it. The checker looks for pointers only in
/// memory that it knows, and a base is no pointer to it.
pub(crate) mod memory {
    use core::alloc::Layout;
    use core::ptr::NonNull;

    use super::system;
    #[cfg(has_rseq)]
    pub(crate) use super::system::{address_space_limit, make_writable, reserve};
    pub(crate) use super::system::{discard, discardable_page};

    #[cfg(has_leak_checker)]
    unsafe extern "C" {
        fn __lsan_register_root_region(start: *const u8, size: usize);
        fn __lsan_unregister_root_region(start: *const u8, size: usize);
    }

    /// Zeroed memory, whose pages cost nothing until they are written.
    #[inline]
    pub(crate) fn allocate(layout: Layout) -> Option<NonNull<u8>> {
        let memory = system::allocate(layout)?;
        // SAFETY: the range is mapped until `free` takes it back.
        #[cfg(has_leak_checker)]
        unsafe {
            __lsan_register_root_region(memory.as_ptr(), layout.size());
        }
        Some(memory)
    }

    /// # Safety
    ///
    /// `memory` came from [`allocate`] with `layout`, or from `reserve` if there is no checker. It is
    /// not used again.
    #[inline]
    pub(crate) unsafe fn free(memory: *mut u8, layout: Layout) {
        // SAFETY: the system gave it, with that layout, and nothing uses it.
        unsafe {
            #[cfg(has_leak_checker)]
            __lsan_unregister_root_region(memory, layout.size());
            system::free(memory, layout);
        }
    }
}
