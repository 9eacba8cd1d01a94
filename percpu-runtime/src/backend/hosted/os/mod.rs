//! What the hosted backend needs of the operating system.
//!
//! These run in signal handlers. So they call only what takes no lock and no heap memory in the C
//! libraries that we know, and they put `errno` back.

use core::fmt::{self, Write};
use core::hint;
use core::time::Duration;

cfg_select! {
    unix => {
        mod unix;
        use unix as system;
    }
    windows => {
        mod windows;
        use windows as system;
    }
    _ => {
        compile_error!(
            "percpu-runtime needs Unix or Windows to run in a process; \
             for a kernel, build with `--cfg percpu_backend=\"bare_metal\"`"
        );
    }
}

cfg_select! {
    any(target_os = "linux", target_os = "android") => {
        mod cpu_mask;
        mod linux;
        use linux as topology;
        #[cfg(has_rseq)]
        pub(super) use {cpu_mask::CpuMask, linux::syscall};
    }
    _ => {
        mod dense;
        use dense as topology;
    }
}

pub(super) use system::with_variable;
pub(crate) use system::{allocate, free, without_handlers};
pub(super) use topology::{cpu_limit, current_cpu, online_cpus};

/// Linux's own limit. A CPU with a greater number uses spares.
pub(super) const MAX_CPUS: usize = 8192;

pub(crate) fn process_id() -> u32 {
    std::process::id()
}

/// Lets another thread get on, once `attempts` to proceed have failed.
pub(crate) fn pause(attempts: usize) {
    if attempts < 100 {
        hint::spin_loop();
    } else {
        // Yielding would not let a thread of lower real-time priority run.
        keeping_errno(|| std::thread::sleep(Duration::from_micros(50)));
    }
}

/// Writes one line to stderr, with no lock and no allocation.
pub(super) fn report(message: fmt::Arguments<'_>) {
    struct Line {
        bytes: [u8; 256],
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

    let mut line = Line { bytes: [0; 256], len: 0 };
    // A line that is too long is cut, which is better than none.
    let _ = writeln!(line, "percpu-runtime: {message}");
    system::write_stderr(&line.bytes[..line.len]);
}

fn keeping_errno<R>(f: impl FnOnce() -> R) -> R {
    let saved = errno::errno();
    let result = f();
    errno::set_errno(saved);
    result
}
