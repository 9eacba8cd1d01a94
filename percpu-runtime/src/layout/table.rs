//! Finds areas by index, and lists them.
//!
//! The table only grows, and an area enters it with one compare-and-swap. So a handler or a forked
//! child finds it whole, and never waits.

use core::iter::FusedIterator;
use core::{fmt, mem, ptr, slice};

use super::area::Area;
use crate::word::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicPtr, AtomicUsize};

/// Areas with a lower index are in an array. The others form a tree, so there is no limit and no
/// allocation. Only a microcontroller, which has no memory for idle entries, is likely to use that.
const DIRECT: usize = match (cfg!(bare_metal), usize::BITS) {
    _ if cfg!(test) => 4,
    _ if cfg!(fallback) => 256,
    (true, 64) => 1024,
    (true, _) => 32,
    (false, 64) => 1 << 15,
    (false, _) => 1 << 14,
};

/// Null, or the base of the area with that index. Only the pages in use take memory.
static TABLE: [AtomicPtr<u8>; DIRECT] = [const { AtomicPtr::new(ptr::null_mut()) }; DIRECT];
/// The root of the tree. The bits of an index, from the lowest, choose the way down from it.
static TREE: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());

// The two runs of indices in use, with a gap that may be wide. Each of these is raised before an
// area is listed, so whoever knows of the area finds it covered.
static CPUS_END: AtomicUsize = AtomicUsize::new(0);
static FIRST_SPARE: AtomicUsize = AtomicUsize::new(0);
static SPARES: AtomicUsize = AtomicUsize::new(0);
static COUNT: AtomicUsize = AtomicUsize::new(0);

protect!(TABLE, CPUS_END, COUNT, search, Areas::advance, Area::insert);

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
        loop {
            match search(index) {
                Ok(taken) => {
                    COUNT.fetch_sub(1, Relaxed);
                    return Err(taken);
                }
                Err(link) => {
                    if link.compare_exchange(ptr::null_mut(), self.base(), Release, Acquire).is_ok()
                    {
                        return Ok(());
                    }
                }
            }
        }
    }
}

/// The area with this index, or else the null link where it belongs.
fn search(index: usize) -> Result<Area, &'static AtomicPtr<u8>> {
    let (mut link, mut path) = (TABLE.get(index).unwrap_or(&TREE), index);
    loop {
        let area = Area::load(link).ok_or(link)?;
        if area.index() == index {
            return Ok(area);
        }
        (link, path) = (&area.header().children[path % 2], path / 2);
    }
}

/// The area with this index.
#[inline]
pub(crate) fn area_at(index: usize) -> Option<Area> {
    TABLE.get(index).map_or_else(|| search(index).ok(), Area::load)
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
#[inline]
pub(crate) fn spares() -> impl Iterator<Item = Area> {
    Areas::from_index(CPUS_END.load(Relaxed)).filter(|area| area.home().is_some())
}

/// It reads the table as it goes, so it also finds areas that were listed after it was made.
#[derive(Clone)]
pub(crate) struct Areas {
    /// Entries of the table to visit. Some may be null.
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
        loop {
            let mut end = CPUS_END.load(Relaxed);
            if index >= end {
                let first = FIRST_SPARE.load(Relaxed);
                (index, end) = (index.max(first), first + SPARES.load(Relaxed));
            }
            let found = match TABLE.get(index..end.min(DIRECT)) {
                _ if index >= end => return None,
                Some(run @ [_, ..]) => {
                    (self.run, index) = (run.iter(), index + run.len());
                    self.run.find_map(Area::load)
                }
                _ => {
                    index += 1;
                    search(index - 1).ok()
                }
            };
            if found.is_some() {
                self.next = Some(index);
                return found;
            }
        }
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
                |all, links: &[_]| links.iter().filter_map(Area::load).fold(all, &mut f);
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
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.clone().map(Area::index)).finish()
    }
}

#[cfg(all(test, not(fallback)))]
mod tests {
    use std::alloc::alloc_zeroed;
    use std::vec::Vec;

    use super::*;
    use crate::layout::template;

    /// Only its header is used, and that starts as zeros.
    fn new_area() -> Area {
        // SAFETY: the template is not empty, and the memory is never freed.
        unsafe { Area::new(ptr::NonNull::new(alloc_zeroed(template::extent().layout())).unwrap()) }
    }

    #[test]
    fn areas_beyond_the_array_are_found_and_listed_in_order() {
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
