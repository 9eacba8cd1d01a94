//! A set of Linux CPU numbers, in the layout of the kernel's affinity masks.

use super::syscall::syscall;
use crate::backend::limits::MAX_HOST_CPUS;

const WORD: usize = usize::BITS as usize;

pub(in crate::backend::hosted) struct CpuMask([usize; MAX_HOST_CPUS / WORD]);

impl CpuMask {
    const EMPTY: Self = Self([0; MAX_HOST_CPUS / WORD]);

    pub(in crate::backend::hosted) fn only(cpu: usize) -> Self {
        let mut mask = Self::EMPTY;
        mask.insert(cpu);
        mask
    }

    /// Reads a list such as `0-3,8-11`. Numbers from [`MAX_HOST_CPUS`] up are left out.
    pub(super) fn parse(list: &[u8]) -> Option<Self> {
        let mut mask = Self::EMPTY;
        for range in str::from_utf8(list).ok()?.trim().split(',') {
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let (first, last): (usize, usize) = (first.parse().ok()?, last.parse().ok()?);
            (first..=last.min(MAX_HOST_CPUS - 1)).for_each(|cpu| mask.insert(cpu));
        }
        Some(mask)
    }

    /// This thread's affinity, and the size in bytes of the kernel's masks.
    pub(in crate::backend::hosted) fn affinity() -> Option<(Self, usize)> {
        let mut mask = Self::EMPTY;
        let arguments = [0, size_of::<Self>(), mask.0.as_mut_ptr().expose_provenance(), 0];
        // SAFETY: the mask is writable, and has the size given.
        let bytes = unsafe { syscall(libc::SYS_sched_getaffinity, arguments) }.ok()?;
        (bytes > 0).then_some((mask, bytes))
    }

    /// Confines this thread to these CPUs. On success it is running on one of them.
    #[cfg(has_rseq)]
    pub(in crate::backend::hosted) fn make_affinity(&self) -> bool {
        let arguments = [0, size_of::<Self>(), self.0.as_ptr().expose_provenance(), 0];
        // SAFETY: the mask is readable, and has the size given.
        unsafe { syscall(libc::SYS_sched_setaffinity, arguments) }.is_ok()
    }

    fn insert(&mut self, cpu: usize) {
        self.0[cpu / WORD] |= 1 << (cpu % WORD);
    }

    pub(super) fn into_cpus(self) -> impl DoubleEndedIterator<Item = usize> {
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
