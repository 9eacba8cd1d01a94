//! What the benchmarks ask of Linux.

use std::path::PathBuf;
use std::{env, fs, mem};

/// The bytes of this process that are resident, and are not a file's.
pub fn resident_bytes() -> f64 {
    // This file walks the page tables. The counts in `status` may lag.
    bytes_in("/proc/self/smaps_rollup", "Anonymous:")
}

/// The most bytes that this process has had resident.
pub fn most_resident_bytes() -> f64 {
    bytes_in("/proc/self/status", "VmHWM:")
}

fn bytes_in(file: &str, field: &str) -> f64 {
    let text = fs::read_to_string(file).expect("this is Linux");
    let line = text.lines().find_map(|line| line.strip_prefix(field)).expect("it has the field");
    line.trim_end_matches("kB").trim().parse::<f64>().expect("it is a number") * 1024.0
}

/// The nanoseconds that this thread has run for, in the kernel too.
pub(crate) fn cpu_time() -> f64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a `timespec`.
    assert_eq!(unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &raw mut time) }, 0);
    time.tv_sec as f64 * 1e9 + time.tv_nsec as f64
}

/// Runs `work` on each of the first two CPUs that this thread may use, one after the other.
pub fn on_two_cpus(mut work: impl FnMut()) {
    let size = size_of::<libc::cpu_set_t>();
    // SAFETY: zeros are an empty set, each call gets its set's size, and each CPU is in range.
    unsafe {
        let mut allowed = mem::zeroed();
        assert_eq!(libc::sched_getaffinity(0, size, &raw mut allowed), 0);
        assert!(libc::CPU_COUNT(&allowed) >= 2, "this needs two CPUs");
        for cpu in (0..8 * size).filter(|&cpu| libc::CPU_ISSET(cpu, &allowed)).take(2) {
            let mut only = mem::zeroed();
            libc::CPU_SET(cpu, &mut only);
            assert_eq!(libc::sched_setaffinity(0, size, &raw const only), 0);
            work();
        }
        assert_eq!(libc::sched_setaffinity(0, size, &raw const allowed), 0);
    }
}

/// The running benchmark.
pub(crate) fn this_program() -> PathBuf {
    env::current_exe().expect("the benchmark can find itself")
}

/// A shared object that cargo has built along with the benchmark.
pub fn shared_object(name: &str) -> PathBuf {
    this_program().with_file_name(name)
}
