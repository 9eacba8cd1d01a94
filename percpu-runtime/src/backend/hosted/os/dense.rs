//! CPU numbers on systems other than Linux, where they run from 0 without gaps.
//!
//! The current CPU only says which area to try first, so a poor answer costs speed alone.

use super::{MAX_CPUS, keeping_errno};

pub(in crate::backend::hosted) fn cpu_limit() -> usize {
    let count = cfg_select! {
        windows => {{
            use windows_sys::Win32::System::Threading::{ALL_PROCESSOR_GROUPS, GetActiveProcessorCount};
            // SAFETY: the call has no terms.
            keeping_errno(|| unsafe { GetActiveProcessorCount(ALL_PROCESSOR_GROUPS) })
        }}
        _ => {{
            // SAFETY: the call has no terms.
            keeping_errno(|| unsafe { libc::sysconf(libc::_SC_NPROCESSORS_CONF) })
        }}
    };
    usize::try_from(count).unwrap_or(1).clamp(1, MAX_CPUS)
}

pub(in crate::backend::hosted) fn online_cpus() -> impl DoubleEndedIterator<Item = usize> {
    0..cpu_limit()
}

#[inline]
pub(in crate::backend::hosted) fn current_cpu() -> usize {
    let limit = crate::backend::hosted::choice::cpu_limit().max(1);
    match system_cpu() {
        cpu if cpu < limit => cpu,
        cpu => cpu % limit,
    }
}

cfg_select! {
    windows => {
        #[inline]
        fn system_cpu() -> usize {
            use windows_sys::Win32::System::Kernel::PROCESSOR_NUMBER;
            use windows_sys::Win32::System::Threading::GetCurrentProcessorNumberEx;

            let mut processor = PROCESSOR_NUMBER::default();
            // SAFETY: the argument is writable.
            unsafe { GetCurrentProcessorNumberEx(&raw mut processor) };
            usize::from(processor.Group) * 64 + usize::from(processor.Number)
        }
    }
    target_vendor = "apple" => {
        #[inline]
        fn system_cpu() -> usize {
            let mut cpu = 0;
            // SAFETY: the argument is writable.
            unsafe { libc::pthread_cpu_number_np(&raw mut cpu) };
            cpu
        }
    }
    any(target_os = "freebsd", target_os = "dragonfly") => {
        #[inline]
        fn system_cpu() -> usize {
            // SAFETY: the call has no terms.
            unsafe { libc::sched_getcpu() as usize }
        }
    }
    _ => {
        /// With no way to ask, threads are spread over the areas by a hash.
        #[inline]
        fn system_cpu() -> usize {
            let id = crate::backend::hosted::task_id() as u64;
            (id.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as usize
        }
    }
}
