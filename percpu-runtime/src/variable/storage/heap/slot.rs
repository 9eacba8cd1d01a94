use crate::word::atomic::AtomicBool;
use crate::word::atomic::Ordering::{Acquire, Relaxed, Release};
use core::alloc::Layout;

use super::block;
use super::error::BoxError;
use super::ledger::{self, Position};
use super::sizes::{self, Class, GRANULE, MAX_ALIGN, MAX_SIZE};
use crate::memory::{self, Area};
use crate::word::op::Route;

/// One position in the blocks of all areas. Each area's copy is empty or filled.
///
/// An area keeps each block as its distance from the ledger's own. One that it lacks thus leads to
/// the ledger's, where no flag is set, and a sequence needs no test for null.
///
/// It knows no type. Dropping it forgets the values that are left, and frees the position.
pub(super) struct Slot {
    block: u8,
    offset: u32,
    size: u32,
    /// The position in the ledger's block.
    specimen: *const u8,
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
        let position = ledger::allocate(class)?;
        Ok(Self {
            block: position.block as u8,
            offset: position.offset as u32,
            size: class.size as u32,
            specimen: position.in_ledger(),
        })
    }

    #[inline(always)]
    pub(super) fn specimen(&self) -> *const u8 {
        self.specimen
    }

    #[inline(always)]
    pub(super) fn route(&self) -> Route {
        let block = memory::block_entry(self.block.into());
        Route::Block {
            block,
            ready: self.flag_address(),
            offset: self.specimen.expose_provenance(),
        }
    }

    /// The address of the ledger's block.
    #[inline(always)]
    fn origin(&self) -> usize {
        self.specimen.addr() - self.offset as usize
    }

    #[inline(always)]
    fn flag_address(&self) -> usize {
        self.origin() + self.offset as usize / GRANULE
    }

    /// The copy in `area`, if the area has the block.
    #[inline(always)]
    pub(super) fn get(&self, area: Area) -> Option<Place> {
        let distance = area.block(self.block.into()).load(Acquire);
        (!distance.is_null()).then(|| self.place_at(distance))
    }

    /// The copy in `area`, which gets the block now if it has to.
    pub(super) fn reserve(&self, area: Area) -> Result<Place, BoxError> {
        let block = self.block.into();
        block::ensure(area.block(block), block, self.origin())
            .map(|distance| self.place_at(distance))
    }

    pub(super) fn block_layout(&self) -> Layout {
        sizes::layout(self.block.into())
    }

    #[inline(always)]
    fn place_at(&self, distance: *mut u8) -> Place {
        // SAFETY: the flag lies inside the area's block, which started zeroed and is never freed.
        // Flags are only ever used as atomics.
        let is_filled =
            unsafe { AtomicBool::from_ptr(distance.wrapping_add(self.flag_address()).cast()) };
        Place { value: distance.wrapping_add(self.specimen.addr()), is_filled }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        for place in memory::areas().filter_map(|area| self.get(area)) {
            place.take();
        }
        let position = Position { block: self.block.into(), offset: self.offset as usize };
        ledger::free(position, Class::of(self.size as usize));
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
    /// The place is empty, was laid out for a `T`, and nobody else is filling it.
    pub(super) unsafe fn fill<T>(self, value: T) {
        // SAFETY: the caller says so, and nobody reads an empty place.
        unsafe { self.value.cast::<T>().write(value) };
        self.is_filled.store(true, Release);
    }

    /// Marks the place as empty, and gives the value that was there. For the slot's only user.
    pub(super) fn take(self) -> Option<*mut u8> {
        self.filled().inspect(|_| self.is_filled.store(false, Relaxed))
    }
}
