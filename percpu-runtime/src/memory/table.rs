//! Finds areas by index, and lists them.
//!
//! The table only grows, and an area enters it with one compare-and-swap. So a handler or a forked
//! child finds it whole, and never waits.

use core::iter::{self, FusedIterator};
use core::{fmt, mem, ptr, slice};

use super::area::Area;
use crate::word::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicPtr, AtomicUsize};

/// Areas with a lower index have a slot. The others are in a list, so there is no limit and no
/// allocation. Only a microcontroller, which has no memory for idle slots, is likely to use that.
const SLOTS: usize = match (cfg!(bare_metal), usize::BITS) {
    _ if cfg!(test) => 4,
    _ if cfg!(fallback) => 256,
    (true, 64) => 1024,
    (true, _) => 32,
    (false, 64) => 1 << 15,
    (false, _) => 1 << 14,
};

/// Null, or the base of the area with that index. Only the pages in use take memory.
static TABLE: [AtomicPtr<u8>; SLOTS] = [const { AtomicPtr::new(ptr::null_mut()) }; SLOTS];
/// The first area without a slot. The others follow by rising index.
static OVERFLOW: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());

// The two runs of slots in use, with a gap that may be wide. Each of these is raised before an
// area is listed, so whoever knows of the area finds it covered.
static CPUS_END: AtomicUsize = AtomicUsize::new(0);
static FIRST_SPARE: AtomicUsize = AtomicUsize::new(0);
static SPARES: AtomicUsize = AtomicUsize::new(0);
static COUNT: AtomicUsize = AtomicUsize::new(0);

impl Area {
    /// Lists this area as the CPU `index`.
    ///
    /// # Errors
    ///
    /// Gives the area that has that index already.
    pub(crate) fn insert(self, index: usize) -> Result<(), Self> {
        CPUS_END.fetch_max(index + 1, Relaxed);
        self.list(index)
    }

    /// Lists this area as a spare of `home`. Spares are numbered from `first`, which is the same
    /// in each call and above each CPU's index.
    #[cfg(not(bare_metal))]
    pub(crate) fn append(self, first: usize, home: Self) {
        self.header().home.store(home.base(), Relaxed);
        FIRST_SPARE.store(first, Relaxed);
        let listed = self.list(first + SPARES.fetch_add(1, Relaxed));
        debug_assert!(listed.is_ok(), "each spare draws its own index");
    }

    fn list(self, index: usize) -> Result<(), Self> {
        self.header().index.store(index, Relaxed);
        COUNT.fetch_add(1, Relaxed);
        // A slot is a list of at most one area.
        let mut link = TABLE.get(index).unwrap_or(&OVERFLOW);
        loop {
            match Self::load(link) {
                Some(next) if next.index() == index => {
                    COUNT.fetch_sub(1, Relaxed);
                    return Err(next);
                }
                Some(next) if next.index() < index => link = &next.header().next,
                next => {
                    let next = next.map_or(ptr::null_mut(), Self::base);
                    self.header().next.store(next, Relaxed);
                    if link.compare_exchange(next, self.base(), Release, Acquire).is_ok() {
                        return Ok(());
                    }
                }
            }
        }
    }
}

/// The area with this index.
#[inline]
pub(crate) fn area_at(index: usize) -> Option<Area> {
    match TABLE.get(index) {
        Some(slot) => Area::load(slot),
        None => overflow_from(index).filter(|area| area.index() == index),
    }
}

/// The first area without a slot whose index is at least `index`.
fn overflow_from(index: usize) -> Option<Area> {
    iter::successors(Area::load(&OVERFLOW), |area| Area::load(&area.header().next))
        .find(|area| area.index() >= index)
}

/// An upper bound on the number of areas, exact while none is being listed.
#[cfg(target_has_atomic = "64")]
#[inline]
pub(crate) fn area_count() -> usize {
    COUNT.load(Relaxed)
}

/// All listed areas, by rising index.
#[inline]
pub(crate) fn areas() -> Areas {
    Areas::from_index(0)
}

/// The spares, by rising index.
#[cfg(not(bare_metal))]
pub(crate) fn spares() -> impl Iterator<Item = Area> {
    Areas::from_index(CPUS_END.load(Relaxed)).filter(|area| area.home().is_some())
}

/// It reads the table as it goes, so it also finds areas that were listed after it was made.
#[derive(Clone)]
pub(crate) struct Areas {
    /// Slots to visit. Some may be null.
    run: slice::Iter<'static, AtomicPtr<u8>>,
    /// The index that follows the run, or `None` at the end.
    next: Option<usize>,
}

impl Areas {
    #[inline]
    fn from_index(index: usize) -> Self {
        Self { run: [].iter(), next: Some(index) }
    }

    /// Gives the next area from outside the current run, and starts the run that follows it.
    fn advance(&mut self) -> Option<Area> {
        let mut index = self.next.take()?;
        while index < SLOTS {
            let mut end = CPUS_END.load(Relaxed);
            if index >= end {
                let first = FIRST_SPARE.load(Relaxed);
                (index, end) = (index.max(first), first + SPARES.load(Relaxed));
            }
            let end = end.min(SLOTS);
            let Some(run @ [_, ..]) = TABLE.get(index..end) else { break };
            (self.run, index) = (run.iter(), end);
            if let Some(area) = self.run.find_map(Area::load) {
                self.next = Some(end);
                return Some(area);
            }
        }
        overflow_from(index).inspect(|area| self.next = Some(area.index() + 1))
    }
}

impl Iterator for Areas {
    type Item = Area;

    #[inline]
    fn next(&mut self) -> Option<Area> {
        self.run.find_map(Area::load).or_else(|| self.advance())
    }

    #[inline]
    fn fold<B, F: FnMut(B, Area) -> B>(mut self, mut all: B, mut f: F) -> B {
        while let Some(area) = self.next() {
            all = f(all, area);
            let mut visit =
                |all, slots: &[_]| slots.iter().filter_map(Area::load).fold(all, &mut f);
            // The compiler unrolls no loop over atomics by itself.
            let fours = mem::take(&mut self.run).as_slice().chunks_exact(4);
            let rest = fours.remainder();
            all = fours.fold(all, &mut visit);
            all = visit(all, rest);
        }
        all
    }
}

impl FusedIterator for Areas {}

impl fmt::Debug for Areas {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone().map(Area::index)).finish()
    }
}

#[cfg(all(test, not(fallback)))]
mod tests {
    use std::alloc::alloc_zeroed;
    use std::vec::Vec;

    use super::*;
    use crate::memory::template;

    /// Only its header is used, and that starts as zeros.
    fn new_area() -> Area {
        // SAFETY: the template is not empty, and the memory is never freed.
        unsafe {
            Area::in_copy(ptr::NonNull::new(alloc_zeroed(template::extent().layout())).unwrap())
        }
    }

    #[test]
    fn areas_beyond_the_slots_are_found_and_listed_in_order() {
        let made_early = areas();
        for index in [9, 1, 5, 3, 4, 7] {
            let area = new_area();
            assert_eq!((area.insert(index), new_area().insert(index)), (Ok(()), Err(area)));
        }
        (0..2).for_each(|_| new_area().append(20, area_at(1).unwrap()));

        let listed = [1, 3, 4, 5, 7, 9, 20, 21];
        assert!(made_early.map(Area::index).eq(listed));
        let mut folded = Vec::new();
        areas().for_each(|area| folded.push(area.index()));
        assert_eq!((folded, area_count()), (listed.into(), listed.len()));
        assert!((0..30).filter_map(area_at).map(Area::index).eq(listed));
        assert!(spares().map(Area::index).eq([20, 21]));
    }
}
