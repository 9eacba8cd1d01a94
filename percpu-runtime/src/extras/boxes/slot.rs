//! A *slot* is one box's position in each area. It knows no type, only whether each copy is there.
//!
//! An area that comes after the box gets its copy on first use. Two tasks may race for that, and
//! one may be a handler that has interrupted the other, or a forked child that lacks the other. So
//! nobody waits for long. Whoever tires of waiting moves that area's copy on to a further slot.
//!
//! | Flag | The copy | Who changes it, and to what |
//! | --- | --- | --- |
//! | [`EMPTY`] | Is zeros, and no value | Whoever has a value for it: `FILLING` |
//! | [`FILLING`] | Is being written | Its writer: `FILLED`. Anybody who tires of waiting: `MOVED`. |
//! | [`FILLED`] | Is there | Only the box's drop |
//! | [`MOVED`] | Is in the next slot | Only the box's drop |

use core::alloc::Layout;
use core::ptr::NonNull;
use core::{iter, mem};

use super::blocks::{self, GRANULE};
use super::heap::{self, BoxError, Position};
use crate::backend;
use crate::layout::area::Area;
use crate::layout::storage::Route;
use crate::layout::{table, template};
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicI8, AtomicU32};
use crate::word::recursion::Recursion;

// They are as a `Route` needs them.
const EMPTY: i8 = 0;
const FILLED: i8 = 1;
const FILLING: i8 = -2;
const MOVED: i8 = -4;

#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Slot {
    /// The distances from a base to the flag and to the value. With no offset in its first load, an
    /// increment on x86_64 fits one cache line.
    #[cfg(has_rseq)]
    route: [usize; 2],
    block: u32,
    granule: u32,
    pub(super) value_in_ledger: NonNull<u8>,
}

// SAFETY: the pointer leads only to atomics, in memory that is never freed.
unsafe impl Send for Slot {}
// SAFETY: its methods change nothing but through atomics.
unsafe impl Sync for Slot {}

/// What a slot keeps in its first granule of the ledger. With an atomic inside the box itself, a
/// loop would load the route again for each operation.
#[repr(C)]
struct Notes {
    /// The position of the next slot, or 0.
    next: AtomicU32,
    fills: Recursion,
}

/// One area's copy of a slot.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) value: *mut u8,
    flag: &'static AtomicI8,
}

protect!(Slot::new, Slot::find_moved, Slot::add_block, Slot::fill, Slot::free);

impl Slot {
    pub(super) fn new(layout: Layout) -> Result<Self, BoxError> {
        heap::allocate(layout).map(Self::at)
    }

    fn at(position: Position) -> Self {
        let value_in_ledger = NonNull::new(position.in_ledger()).expect("a position is never 0");
        let (block, granule) = (position.block(), position.granule());
        Self {
            #[cfg(has_rseq)]
            route: match blocks::distance(block) {
                Some(near) => [near + granule, near + granule * GRANULE],
                None => [Area::distance_to_zero(), 0],
            },
            block: block as u32,
            granule: granule as u32,
            value_in_ledger,
        }
    }

    fn position(&self) -> Position {
        Position::new(self.block as usize, self.granule as usize)
    }

    #[inline]
    fn notes(&self) -> &Notes {
        // SAFETY: the granule is this slot's, is aligned, and started as zeros.
        unsafe { self.value_in_ledger.cast().as_ref() }
    }

    /// The calls that are making copies of this slot.
    #[inline]
    pub(super) fn fills(&self) -> &Recursion {
        &self.notes().fills
    }

    fn next(&self) -> Option<Self> {
        let next = self.notes().next.load(Acquire);
        (next != 0).then(|| Self::at(Position(next)))
    }

    /// Unless the block is near, the route ends at a flag that is never set.
    #[inline(always)]
    pub(super) fn route(&self) -> Route {
        #[cfg(has_rseq)]
        let [ready, address] = self.route;
        // No sequence follows it.
        #[cfg(not(has_rseq))]
        let [ready, address] = [0; 2];
        Route::Flagged { ready, address }
    }

    /// The place in `area`, if the area has the block.
    #[inline(always)]
    pub(super) fn place(&self, area: Area) -> Option<Place> {
        let block = area.blocks().get(self.block as usize)?.load(Acquire);
        (!block.is_null()).then(|| self.place_in(block))
    }

    #[inline(always)]
    fn place_in(&self, block: *mut u8) -> Place {
        let granule = self.granule as usize;
        // SAFETY: the flag lies inside the area's block, which started as zeros and is never freed.
        // Flags are only ever used as atomics.
        let flag = unsafe { &*block.add(granule).cast() };
        Place { value: block.wrapping_add(granule * GRANULE), flag }
    }

    /// The place in `area`, which gets the block now if it has to.
    #[inline]
    pub(super) fn reserve(&self, area: Area) -> Result<Place, BoxError> {
        self.place(area).map_or_else(|| self.add_block(area), Ok)
    }

    #[cold]
    fn add_block(&self, area: Area) -> Result<Place, BoxError> {
        let block = blocks::ensure_in(area, self.block as usize).ok_or(BoxError::OutOfMemory)?;
        Ok(self.place_in(block))
    }

    /// The place that holds the copy of `area`, if that has been made.
    #[inline(always)]
    pub(super) fn find(&self, area: Area) -> Option<Place> {
        let place = self.place(area)?;
        match place.flag.load(Acquire) {
            FILLED => Some(place),
            MOVED => self.find_moved(area),
            _ => None,
        }
    }

    #[cold]
    #[inline(never)]
    fn find_moved(&self, area: Area) -> Option<Place> {
        self.next()?.find(area)
    }

    /// Makes the copy of `area`, unless another caller gets there first, and gives that.
    ///
    /// `made` is a value to move there. With none, `make` is called to write one in place. If the
    /// value is not needed after all, `made` is left pointing at it, for the caller to drop.
    ///
    /// # Safety
    ///
    /// `layout` is the slot's. `made` is a value of the box's type that nothing else owns, and
    /// `make` leaves one when it returns.
    pub(super) unsafe fn fill(
        mut self,
        area: Area,
        layout: Layout,
        made: &mut Option<*mut u8>,
        make: &dyn Fn(*mut u8),
    ) -> Result<*mut u8, BoxError> {
        loop {
            let place = self.reserve(area)?;
            if place.replace_flag(EMPTY, FILLING) {
                let on_panic = Abandon(place, layout.size());
                match made.replace(place.value) {
                    // SAFETY: the flag gives this caller the place, which holds zeros.
                    Some(value) => unsafe { place.copy_from(value, layout.size()) },
                    None => make(place.value),
                }
                mem::forget(on_panic);
                if place.replace_flag(FILLING, FILLED) {
                    *made = None;
                    return Ok(place.value);
                }
            }
            match self.wait_or_move(place, layout)? {
                FILLED => return Ok(place.value),
                MOVED => self = self.next_or_new(layout)?,
                _ => {}
            }
        }
    }

    /// Gives the flag of `place`, once that is not [`FILLING`].
    ///
    /// It moves the copy after a millisecond or two in a process, and later for a large value. If
    /// the heap has no room for that, it waits for about a minute before it gives up.
    fn wait_or_move(&self, place: Place, layout: Layout) -> Result<i8, BoxError> {
        const LAST_ATTEMPT: usize = if cfg!(bare_metal) { 1 << 31 } else { 1 << 19 };
        let patience = 120 + layout.size() / 4096;
        let mut attempts = 0;
        loop {
            match place.flag.load(Acquire) {
                FILLING => backend::pause(attempts),
                flag => return Ok(flag),
            }
            attempts += 1;
            // Each search for room comes twice as late as the one before.
            if attempts % patience == 0 && (attempts / patience).is_power_of_two() {
                match self.next_or_new(layout) {
                    Ok(_) => _ = place.replace_flag(FILLING, MOVED),
                    Err(error) if attempts >= LAST_ATTEMPT / 2 => return Err(error),
                    Err(_) => {}
                }
            }
        }
    }

    fn next_or_new(&self, layout: Layout) -> Result<Self, BoxError> {
        loop {
            if let Some(next) = self.next() {
                return Ok(next);
            }
            let new = Self::new(layout)?;
            let link = || self.notes().next.compare_exchange(0, new.position().0, AcqRel, Acquire);
            if backend::exchanging(link).is_err() {
                // SAFETY: it has that layout, and nobody else has seen it.
                unsafe { new.free(layout) };
            }
        }
    }

    /// Frees this slot and those that follow it. It forgets the values that are left.
    ///
    /// # Safety
    ///
    /// `layout` is the slot's, and nothing uses the slot, now or later.
    pub(super) unsafe fn free(self, layout: Layout) {
        let granules = heap::granules_for(layout);
        // Each is found before the one ahead of it is freed.
        for slot in iter::successors(Some(self), Self::next) {
            table::areas().filter_map(|area| slot.place(area)).for_each(|place| {
                if place.flag.load(Relaxed) != EMPTY {
                    // SAFETY: the place has that size, and nothing uses it.
                    unsafe { heap::clear(place.value, granules * GRANULE) };
                    place.flag.store(EMPTY, Relaxed);
                }
            });
            // SAFETY: nothing uses the notes, and each other byte of the slot now holds zeros.
            unsafe {
                heap::clear(slot.value_in_ledger.as_ptr(), size_of::<Notes>());
                heap::free(slot.position(), layout);
            }
        }
    }
}

impl Place {
    #[cfg(not(bare_metal))]
    #[inline(always)]
    pub(super) fn is_filled(self) -> bool {
        self.flag.load(Acquire) == FILLED
    }

    #[inline]
    fn replace_flag(self, old: i8, new: i8) -> bool {
        backend::exchanging(|| self.flag.compare_exchange(old, new, AcqRel, Acquire).is_ok())
    }

    /// Writes nothing if the value is all zeros, so that its page takes no memory.
    ///
    /// # Safety
    ///
    /// The place holds zeros and is the caller's. It and `value` have `size` bytes.
    #[inline]
    pub(super) unsafe fn copy_from(self, value: *const u8, size: usize) {
        // SAFETY: both have that size, and nothing else uses either.
        unsafe {
            if !template::is_zero(value, size) {
                value.copy_to_nonoverlapping(self.value, size);
            }
        }
    }

    /// Writes `value` unless the copy is there or somebody else is writing it. It never waits.
    ///
    /// # Safety
    ///
    /// `T` is the box's type.
    #[cfg(target_has_atomic = "64")]
    #[inline]
    pub(super) unsafe fn try_write<T>(self, value: T) {
        if self.replace_flag(EMPTY, FILLING) {
            // SAFETY: the flag gives this caller the place.
            unsafe { self.value.cast::<T>().write(value) };
            self.replace_flag(FILLING, FILLED);
        }
    }

    /// # Safety
    ///
    /// The place holds a value of the box's type, which nothing else owns.
    #[inline]
    pub(super) unsafe fn mark_filled(self) {
        self.flag.store(FILLED, Release);
    }

    /// Marks the place as holding bytes but no value. It is for the slot's only user.
    #[inline]
    pub(super) fn mark_dirty(self) {
        self.flag.store(FILLING, Relaxed);
    }
}

/// Empties a place of this size again, if its initialiser panics.
struct Abandon(Place, usize);

impl Drop for Abandon {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the flag has given the place to this task, whatever it says by now.
        unsafe { heap::clear(self.0.value, self.1) };
        self.0.replace_flag(FILLING, EMPTY);
    }
}
