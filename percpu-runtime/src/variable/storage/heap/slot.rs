//! One box's place in each area.

use core::alloc::Layout;

use super::block;
use super::error::BoxError;
use super::ledger::{self, Position};
use super::sizes::{self, Class, GRANULE, MAX_ALIGN, MAX_SIZE};
use crate::memory::{self, Area, BlockEntry};
use crate::word::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicBool, AtomicU32};
use crate::word::op::Route;

/// One position in the blocks of all areas. Each area's copy is empty or filled.
///
/// An area keeps each block as its distance from the ledger's own. One that it lacks thus leads to
/// the ledger's, where no flag is set, and a sequence needs no test for null.
///
/// It knows no type. Dropping it forgets the values that are left, and frees the position.
pub(super) struct Slot {
    // The route, worked out once so that a call site only loads it.
    entry: BlockEntry,
    /// The address of the flag in the ledger's block.
    flag: usize,
    /// The position in the ledger's block.
    specimen: *const u8,

    offset: u32,
    size: u32,
    block: u8,
    /// Whether each empty copy holds only zeros.
    is_new: bool,
}

// SAFETY: nothing is read through the pointer, and the rest is reached through atomics.
unsafe impl Send for Slot {}
// SAFETY: as above.
unsafe impl Sync for Slot {}

impl Slot {
    pub(super) fn new(layout: Layout) -> Result<Self, BoxError> {
        if layout.align() > MAX_ALIGN {
            return Err(BoxError::TooAligned);
        }
        if layout.size() > MAX_SIZE {
            return Err(BoxError::TooLarge);
        }
        // An empty type still needs an aligned address and a flag.
        let class = Class::of(layout.size().max(layout.align()));
        let (position, is_new) = ledger::allocate(class)?;
        let specimen = position.in_ledger();
        Ok(Self {
            entry: BlockEntry::of(position.block),
            flag: specimen.addr() - position.offset + position.offset / GRANULE,
            specimen,
            offset: position.offset as u32,
            size: class.size as u32,
            block: position.block as u8,
            is_new,
        })
    }

    #[inline(always)]
    pub(super) fn specimen(&self) -> *const u8 {
        self.specimen
    }

    #[inline(always)]
    pub(super) fn route(&self) -> Route {
        Route::Block {
            block: self.entry.address(),
            ready: self.flag,
            offset: self.specimen.expose_provenance(),
        }
    }

    /// The copy in `area`, if the area has the block.
    #[inline(always)]
    pub(super) fn get(&self, area: Area) -> Option<Place> {
        let distance = area.block(self.entry).load(Acquire);
        (!distance.is_null()).then(|| self.place_at(distance))
    }

    /// The copy in `area`, which gets the block now if it has to.
    #[inline]
    pub(super) fn reserve(&self, area: Area) -> Result<Place, BoxError> {
        self.get(area).map_or_else(|| self.add_block(area), Ok)
    }

    #[cold]
    fn add_block(&self, area: Area) -> Result<Place, BoxError> {
        let origin = self.specimen.addr() - self.offset as usize;
        block::ensure(area.block(self.entry), self.block.into(), area.index(), origin)
            .map(|distance| self.place_at(distance))
    }

    fn position(&self) -> Position {
        Position { block: self.block.into(), offset: self.offset as usize }
    }

    /// How many late areas are being filled. With an atomic inside the box itself, a loop would
    /// load the route again for each operation.
    pub(super) fn late_fills(&self) -> &AtomicU32 {
        self.position().spare_count()
    }

    pub(super) fn block_layout(&self) -> Layout {
        sizes::layout(self.block.into(), 0)
    }

    /// Sets a copy's bytes to zero. It leaves those of a new slot alone, so they take no memory.
    ///
    /// # Safety
    ///
    /// `place` is one of this slot's. It has never been filled, and nobody else is filling it.
    pub(super) unsafe fn clear(&self, place: Place) {
        if !self.is_new {
            // SAFETY: the place has this size, and nobody reads an empty one.
            unsafe { place.value.write_bytes(0, self.size as usize) };
        }
    }

    #[inline(always)]
    fn place_at(&self, distance: *mut u8) -> Place {
        // SAFETY: the flag lies inside the area's block, which started zeroed and is never freed.
        // Flags are only ever used as atomics.
        let is_filled = unsafe { AtomicBool::from_ptr(distance.wrapping_add(self.flag).cast()) };
        Place { value: distance.wrapping_add(self.specimen.addr()), is_filled }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        memory::areas().filter_map(|area| self.get(area)).for_each(|place| _ = place.take());
        ledger::free(self.position(), Class::of(self.size as usize));
    }
}

/// One area's copy of a slot.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) value: *mut u8,
    is_filled: &'static AtomicBool,
}

impl Place {
    #[inline(always)]
    pub(super) fn filled(self) -> Option<*mut u8> {
        self.is_filled.load(Acquire).then_some(self.value)
    }

    /// # Safety
    ///
    /// The place holds a value of the box's type, which nothing else owns.
    #[inline]
    pub(super) unsafe fn mark_filled(self) {
        self.is_filled.store(true, Release);
    }

    /// Marks the place as empty, and gives the value that was there. For the slot's only user.
    #[inline]
    pub(super) fn take(self) -> Option<*mut u8> {
        self.filled().inspect(|_| self.is_filled.store(false, Relaxed))
    }
}
