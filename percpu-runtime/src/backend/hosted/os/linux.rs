//! CPU numbers on Linux, where they can have gaps and can grow.

use core::ffi::CStr;
use core::time::Duration;

use super::cpu_mask::CpuMask;
use super::errno::keeping_errno;
use crate::backend::limits::MAX_HOST_CPUS;

/// One more than the greatest number that a CPU can ever have.
pub(in crate::backend::hosted) fn cpu_limit() -> usize {
    read_list(c"/sys/devices/system/cpu/possible")
        .and_then(|possible| possible.into_cpus().next_back().map(|last| last + 1))
        // The kernel's masks have room for each possible CPU.
        .or_else(|| CpuMask::affinity().map(|(_, bytes)| 8 * bytes))
        .unwrap_or(MAX_HOST_CPUS)
}

/// Without `/sys`, the CPUs that this thread may run on.
pub(in crate::backend::hosted) fn online_cpus() -> impl DoubleEndedIterator<Item = usize> {
    read_list(c"/sys/devices/system/cpu/online")
        .or_else(|| CpuMask::affinity().map(|(mask, _)| mask))
        .unwrap_or_else(|| CpuMask::only(0))
        .into_cpus()
}

/// A number beyond any CPU's if the system will not say.
#[inline]
pub(in crate::backend::hosted) fn current_cpu() -> usize {
    // SAFETY: the call has no terms. It is answered without entering the kernel where it can be.
    // It sets `errno` only where a filter refuses `getcpu`; saving that would slow each claim.
    unsafe { libc::sched_getcpu() as usize }
}

fn read_list(path: &CStr) -> Option<CpuMask> {
    let mut text = [0; 1024];
    // SAFETY: the path is a C string, the buffer has the length given, and the descriptor is ours.
    let len = keeping_errno(|| unsafe {
        let file = libc::open(path.as_ptr(), libc::O_RDONLY | libc::O_CLOEXEC);
        (file >= 0).then(|| {
            let len = libc::read(file, text.as_mut_ptr().cast(), text.len());
            libc::close(file);
            len
        })
    })?;
    // A full buffer may have cut the list short.
    let len = usize::try_from(len).ok().filter(|&len| len < text.len())?;
    CpuMask::parse(&text[..len])
}

/// How long a thread that is ready to run may now have to wait for a CPU.
pub(in crate::backend::hosted) fn backlog() -> Duration {
    /// More than any time slice of the fair scheduler.
    const TURN: Duration = Duration::from_millis(30);

    let runnable = || -> Option<u32> {
        let load = std::fs::read_to_string("/proc/loadavg").ok()?;
        load.split(' ').nth(3)?.split_once('/')?.0.parse().ok()
    };
    let cpus = std::thread::available_parallelism().map_or(1, |cpus| cpus.get() as u32);
    TURN * (runnable().unwrap_or(0) / cpus)
}
