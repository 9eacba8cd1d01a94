//! CPU numbers on systems other than Linux, where they run from 0 without gaps.
//!
//! The current CPU only says which area to try first, so a poor answer costs speed alone.

use super::{MAX_HOST_CPUS, keeping_errno};
use crate::word::atomic::AtomicUsize;
use crate::word::atomic::Ordering::Relaxed;

/// What [`cpu_limit`] last gave.
static LIMIT: AtomicUsize = AtomicUsize::new(1);
protect!(LIMIT);

pub(crate) fn cpu_limit() -> usize {
    let limit = keeping_errno(cpu_count).clamp(1, MAX_HOST_CPUS);
    LIMIT.store(limit, Relaxed);
    limit
}

pub(crate) fn online_cpus() -> impl DoubleEndedIterator<Item = usize> {
    0..cpu_limit()
}

#[inline]
pub(crate) fn current_cpu() -> u32 {
    match (system_cpu(), LIMIT.load(Relaxed)) {
        (cpu, limit) if cpu < limit => cpu as u32,
        (cpu, limit) => (cpu % limit) as u32,
    }
}

/// Each of these systems answers without a system call, or is not asked.
pub(crate) fn is_asking_for_cpu_slow() -> bool {
    false
}

#[cfg(unix)]
fn cpu_count() -> usize {
    // SAFETY: the call has no terms.
    unsafe { libc::sysconf(libc::_SC_NPROCESSORS_CONF) }.try_into().unwrap_or(1)
}

/// The system's function for the current CPU, or null. It is looked up because the oldest systems
/// that Rust supports lack it, and would not load a program that names it.
#[cfg(unix)]
static SYSTEM_CPU: core::sync::atomic::AtomicPtr<core::ffi::c_void> =
    core::sync::atomic::AtomicPtr::new(core::ptr::null_mut());
#[cfg(unix)]
protect!(SYSTEM_CPU);

#[cfg(any(target_vendor = "apple", target_os = "freebsd"))]
pub(super) fn find_system_cpu() {
    let name = if cfg!(target_os = "freebsd") { c"sched_getcpu" } else { c"pthread_cpu_number_np" };
    SYSTEM_CPU.store(super::loader::symbol(libc::RTLD_DEFAULT, name), Relaxed);
}

/// With no way to ask, threads are spread over the areas by a hash.
#[cfg(unix)]
#[inline]
fn system_cpu() -> usize {
    use core::ffi::{c_int, c_void};
    use core::mem::transmute;

    let function = SYSTEM_CPU.load(Relaxed);
    // SAFETY: each function has the type that its system gives it. None has terms, and Apple's
    // argument is writable.
    unsafe {
        #[cfg(target_os = "dragonfly")]
        if function.is_null() {
            return libc::sched_getcpu() as usize;
        }
        if function.is_null() {
            let id = libc::pthread_self() as usize as u64;
            (id.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as usize
        } else if cfg!(target_vendor = "apple") {
            let mut cpu = 0;
            transmute::<*mut c_void, extern "C" fn(&mut usize) -> c_int>(function)(&mut cpu);
            cpu
        } else {
            transmute::<*mut c_void, extern "C" fn() -> c_int>(function)() as usize
        }
    }
}

#[cfg(windows)]
use groups::{cpu_count, system_cpu};

/// Windows numbers its CPUs within groups, each of up to 64.
#[cfg(windows)]
mod groups {
    use windows_sys::Win32::System::Kernel::PROCESSOR_NUMBER;
    use windows_sys::Win32::System::Threading::{
        GetActiveProcessorCount, GetActiveProcessorGroupCount, GetCurrentProcessorNumberEx,
    };

    use super::{AtomicUsize, MAX_HOST_CPUS, Relaxed};

    /// The number of each group's first CPU.
    static FIRST: [AtomicUsize; MAX_HOST_CPUS / 64] =
        [const { AtomicUsize::new(0) }; MAX_HOST_CPUS / 64];

    pub(super) fn cpu_count() -> usize {
        // SAFETY: the calls have no terms.
        let sizes = unsafe {
            (0..GetActiveProcessorGroupCount()).map(|group| GetActiveProcessorCount(group))
        };
        number_groups(sizes)
    }

    fn number_groups(sizes: impl Iterator<Item = u32>) -> usize {
        sizes.zip(&FIRST).fold(0, |count, (size, first)| {
            first.store(count, Relaxed);
            count + size as usize
        })
    }

    #[inline]
    pub(super) fn system_cpu() -> usize {
        let mut processor = PROCESSOR_NUMBER::default();
        // SAFETY: the argument is writable.
        unsafe { GetCurrentProcessorNumberEx(&raw mut processor) };
        number_of(processor.Group, processor.Number)
    }

    #[inline]
    fn number_of(group: u16, within: u8) -> usize {
        FIRST.get(usize::from(group)).map_or(0, |first| first.load(Relaxed)) + usize::from(within)
    }

    #[test]
    fn groups_of_fewer_than_64_leave_no_gap() {
        assert_eq!(number_groups([40, 40, 8].into_iter()), 88);
        assert_eq!([number_of(0, 39), number_of(1, 0), number_of(2, 7)], [39, 40, 87]);
    }
}
