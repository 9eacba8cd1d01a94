//! Areas, and the list of all of them.
//!
//! The list is sorted by index and only grows. Each change is one compare-and-swap, so a handler
//! or a forked child finds it whole and never waits.

use crate::word::atomic::{AtomicPtr, AtomicUsize, Ordering};
use core::iter::FusedIterator;
use core::ptr::{self, NonNull};

use super::runtime_variable;
use super::template::{self, Original};

/// How many blocks of run-time allocations an area can have.
pub(crate) const BLOCKS: usize = 14;

/// What other CPUs read to find an area's values. It has its lines to itself, so that a reader
/// takes from the owner only the lines of the values that it reads.
#[repr(C, align(64))]
struct Header {
    index: AtomicUsize,
    /// The base of the next area.
    next: AtomicPtr<u8>,
    blocks: [AtomicPtr<u8>; BLOCKS],
}

runtime_variable! {
    static HEADER: Header = Header {
        index: AtomicUsize::new(0),
        next: AtomicPtr::new(ptr::null_mut()),
        blocks: [const { AtomicPtr::new(ptr::null_mut()) }; BLOCKS],
    };
}

static FIRST: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());
static COUNT: AtomicUsize = AtomicUsize::new(0);

/// One copy of the template, named by its base: its address less the template's.
///
/// The base has the provenance of the area's memory. It is never null, as no area is the template.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Area(NonNull<u8>);

// SAFETY: an `Area` is only an address. Safe methods hand out `Sync` values alone.
unsafe impl Send for Area {}
// SAFETY: as above.
unsafe impl Sync for Area {}

impl Area {
    /// Makes an area in `memory`. Others find it after [`insert`](Self::insert) or
    /// [`append`](Self::append).
    ///
    /// # Safety
    ///
    /// `memory` has the template's layout, and belongs to the area for as long as that is used:
    /// for ever, once it is listed.
    pub(crate) unsafe fn new(memory: NonNull<u8>) -> Self {
        // SAFETY: the caller's terms are those of `copy_to`.
        unsafe { template::copy_to(memory) };
        memory.expose_provenance();
        // SAFETY: `memory` now holds an area.
        unsafe { Self::from_base(Self::base_for(memory)) }
    }

    /// The base that an area in `memory` would have.
    pub(crate) fn base_for(memory: NonNull<u8>) -> *mut u8 {
        memory.as_ptr().wrapping_sub(template::extent().start)
    }

    /// # Safety
    ///
    /// `base` is the base of an area.
    #[inline]
    pub(crate) unsafe fn from_base(base: *mut u8) -> Self {
        // SAFETY: no area has a null base.
        Self(unsafe { NonNull::new_unchecked(base) })
    }

    #[inline]
    pub(crate) fn base(self) -> *mut u8 {
        self.0.as_ptr()
    }

    /// The copy of what is at `address` in the template.
    #[inline]
    pub(crate) fn at(self, address: usize) -> *mut u8 {
        self.base().wrapping_add(address)
    }

    /// This area's copy of one of the runtime's variables.
    #[inline]
    pub(crate) fn get<T: Sync>(self, original: &'static Original<T>) -> &'static T {
        // SAFETY: `runtime_variable!` makes and registers each `Original`, so the area has a copy.
        // Nothing takes a mutable reference to that.
        unsafe { &*self.at(original.address()).cast() }
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.get(&HEADER).index.load(Ordering::Relaxed)
    }

    /// Where this area keeps the way to its block number `block`. It starts as null.
    #[cfg(has_heap)]
    #[inline]
    pub(crate) fn block(self, block: usize) -> &'static AtomicPtr<u8> {
        &self.get(&HEADER).blocks[block]
    }

    /// The areas with a greater index.
    #[inline]
    pub(crate) fn followers(self) -> Areas {
        Areas { link: Some(&self.get(&HEADER).next) }
    }

    /// Lists this area under `index`.
    ///
    /// # Errors
    ///
    /// Gives the area that has that index already.
    pub(crate) fn insert(self, index: usize) -> Result<(), Self> {
        self.get(&HEADER).index.store(index, Ordering::Relaxed);
        let mut link = &FIRST;
        loop {
            match follow(link) {
                Some(next) if next.index() == index => return Err(next),
                Some(next) if next.index() < index => link = &next.get(&HEADER).next,
                next if self.splice(link, next) => return Ok(()),
                _ => {}
            }
        }
    }

    /// Lists this area last, under the lowest free index that is at least `floor`.
    #[cfg(not(bare_metal))]
    pub(crate) fn append(self, floor: usize) {
        loop {
            let after_last = areas().last().map_or(0, |last| last.index() + 1);
            if self.insert(after_last.max(floor)).is_ok() {
                return;
            }
        }
    }

    fn splice(self, link: &AtomicPtr<u8>, next: Option<Self>) -> bool {
        let next = next.map_or(ptr::null_mut(), Self::base);
        self.get(&HEADER).next.store(next, Ordering::Relaxed);
        // Counted first, so that the count is never below the length of the list.
        COUNT.fetch_add(1, Ordering::Relaxed);
        let done = link.compare_exchange(next, self.base(), Ordering::Release, Ordering::Relaxed);
        if done.is_err() {
            COUNT.fetch_sub(1, Ordering::Relaxed);
        }
        done.is_ok()
    }
}

#[inline]
fn follow(link: &AtomicPtr<u8>) -> Option<Area> {
    NonNull::new(link.load(Ordering::Acquire)).map(Area)
}

/// The template address that mirrors [`Area::block`].
#[cfg(has_heap)]
#[inline]
pub(crate) fn block_entry(block: usize) -> usize {
    HEADER.address() + core::mem::offset_of!(Header, blocks) + block * size_of::<AtomicPtr<u8>>()
}

/// An upper bound on the number of areas, exact while none is being listed.
#[cfg(target_has_atomic = "64")]
#[inline]
pub(crate) fn area_count() -> usize {
    COUNT.load(Ordering::Relaxed)
}

/// All listed areas, by rising index.
#[inline]
pub(crate) fn areas() -> Areas {
    Areas { link: Some(&FIRST) }
}

#[derive(Clone, Debug)]
pub(crate) struct Areas {
    link: Option<&'static AtomicPtr<u8>>,
}

impl Iterator for Areas {
    type Item = Area;

    #[inline]
    fn next(&mut self) -> Option<Area> {
        let area = follow(self.link.take()?)?;
        *self = area.followers();
        Some(area)
    }
}

impl FusedIterator for Areas {}
