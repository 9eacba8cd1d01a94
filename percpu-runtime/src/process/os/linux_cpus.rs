//! CPU numbers on Linux, where they can have gaps and can grow.

use core::ffi::{CStr, c_long};
use std::time::Instant;

use super::{MAX_HOST_CPUS, keeping_errno};

/// One more than the greatest number that a CPU can ever have.
pub(crate) fn cpu_limit() -> usize {
    read_list(c"/sys/devices/system/cpu/possible")
        .and_then(|possible| possible.into_cpus().next_back().map(|last| last + 1))
        // The kernel's masks have room for each possible CPU.
        .or_else(|| CpuMask::affinity().map(|(_, bytes)| 8 * bytes))
        .unwrap_or(MAX_HOST_CPUS)
}

/// Without `/sys`, the CPUs that this thread may run on.
pub(crate) fn online_cpus() -> impl DoubleEndedIterator<Item = usize> {
    read_list(c"/sys/devices/system/cpu/online")
        .or_else(|| CpuMask::affinity().map(|(mask, _)| mask))
        .unwrap_or_else(|| CpuMask::only(0))
        .into_cpus()
}

/// A number beyond any CPU's if the system will not say.
#[inline]
pub(crate) fn current_cpu() -> u32 {
    // SAFETY: the call has no terms. It is answered without entering the kernel where it can be.
    // It sets `errno` only where a filter refuses `getcpu`; saving that would slow each claim.
    unsafe { libc::sched_getcpu() }.cast_unsigned()
}

/// Whether [`current_cpu`] is a system call. No interface says, so it is timed against one.
pub(crate) fn is_asking_for_cpu_slow() -> bool {
    let best_time = |call: fn()| {
        let time = |_| {
            let start = Instant::now();
            (0..8).for_each(|_| call());
            start.elapsed()
        };
        (0..3).map(time).min().unwrap_or_default()
    };
    // SAFETY: the call has no terms.
    let system_call = || _ = unsafe { libc::syscall(libc::SYS_getpid) };
    keeping_errno(|| 2 * best_time(|| _ = current_cpu()) > best_time(system_call))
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

/// Makes a system call, and gives its result or its error number.
///
/// # Safety
///
/// The arguments meet the call's terms.
pub(crate) unsafe fn syscall(number: c_long, [a, b, c, d]: [usize; 4]) -> Result<usize, i32> {
    keeping_errno(|| {
        // SAFETY: the arguments meet the call's terms.
        usize::try_from(unsafe { libc::syscall(number, a, b, c, d) }).map_err(|_| errno::errno().0)
    })
}

const WORD: usize = usize::BITS as usize;

/// A set of CPU numbers, in the layout of the kernel's affinity masks.
pub(crate) struct CpuMask([usize; MAX_HOST_CPUS / WORD]);

impl CpuMask {
    const EMPTY: Self = Self([0; MAX_HOST_CPUS / WORD]);

    pub(crate) fn only(cpu: usize) -> Self {
        let mut mask = Self::EMPTY;
        mask.insert(cpu);
        mask
    }

    /// Reads a list such as `0-3,8-11`. Numbers from [`MAX_HOST_CPUS`] up are left out.
    fn parse(list: &[u8]) -> Option<Self> {
        let mut mask = Self::EMPTY;
        for range in str::from_utf8(list).ok()?.trim().split(',') {
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let (first, last): (usize, usize) = (first.parse().ok()?, last.parse().ok()?);
            (first..=last.min(MAX_HOST_CPUS - 1)).for_each(|cpu| mask.insert(cpu));
        }
        Some(mask)
    }

    /// This thread's affinity, and the size in bytes of the kernel's masks.
    pub(crate) fn affinity() -> Option<(Self, usize)> {
        let mut mask = Self::EMPTY;
        let arguments = [0, size_of::<Self>(), mask.0.as_mut_ptr().expose_provenance(), 0];
        // SAFETY: the mask is writable, and has the size given.
        let bytes = unsafe { syscall(libc::SYS_sched_getaffinity, arguments) }.ok()?;
        (bytes > 0).then_some((mask, bytes))
    }

    /// Confines this thread to these CPUs. On success it is running on one of them.
    #[cfg(has_rseq)]
    pub(crate) fn make_affinity(&self) -> bool {
        let arguments = [0, size_of::<Self>(), self.0.as_ptr().expose_provenance(), 0];
        // SAFETY: the mask is readable, and has the size given.
        unsafe { syscall(libc::SYS_sched_setaffinity, arguments) }.is_ok()
    }

    fn insert(&mut self, cpu: usize) {
        self.0[cpu / WORD] |= 1 << (cpu % WORD);
    }

    fn into_cpus(self) -> impl DoubleEndedIterator<Item = usize> {
        let words = self.0.into_iter().enumerate().filter(|&(_, word)| word != 0);
        words.flat_map(|(position, word)| {
            (0..WORD).filter(move |bit| word >> bit & 1 != 0).map(move |bit| position * WORD + bit)
        })
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::*;

    fn parse(list: &str) -> Option<Vec<usize>> {
        CpuMask::parse(list.as_bytes()).map(|mask| mask.into_cpus().collect())
    }

    #[test]
    fn lists_may_have_gaps() {
        assert_eq!(parse("0-3,8-11\n").unwrap(), [0, 1, 2, 3, 8, 9, 10, 11]);
        assert_eq!(parse("0,63-64").unwrap(), [0, 63, 64]);
        assert_eq!(parse("8191-99999").unwrap(), [8191]);
    }

    #[test]
    fn malformed_lists_are_refused() {
        for list in ["", "\n", "0-", "-1", "0,,1", "a", "0-99999999999999999999999"] {
            assert_eq!(parse(list), None, "{list:?}");
        }
    }
}
