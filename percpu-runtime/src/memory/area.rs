//! Areas, and what each keeps about itself.

use core::ptr::{self, NonNull};

use super::original::{Original, runtime_variable};
#[cfg(not(fallback))]
use super::template;
use crate::word::atomic::{AtomicPtr, AtomicUsize, Ordering};

/// How many blocks of run-time allocations an area can have.
pub(crate) const BLOCKS: usize = if cfg!(bare_metal) { 14 } else { 28 };

/// What other CPUs read to find an area's values. It has its lines to itself, so that a reader
/// takes from the owner only the lines of the values that it reads.
#[repr(C, align(64))]
pub(super) struct Header {
    pub(super) index: AtomicUsize,
    /// The base of the next area, among those that the table has no slot for.
    pub(super) next: AtomicPtr<u8>,
    /// In a spare, the base of the area that it stands in for.
    pub(super) home: AtomicPtr<u8>,
    blocks: [AtomicPtr<u8>; BLOCKS],
}

runtime_variable! {
    static HEADER: Header = Header {
        index: AtomicUsize::new(0),
        next: AtomicPtr::new(ptr::null_mut()),
        home: AtomicPtr::new(ptr::null_mut()),
        blocks: [const { AtomicPtr::new(ptr::null_mut()) }; BLOCKS],
    };
}

/// One copy of each static, named by its base. That is usually its address less the template's.
///
/// The base has the provenance of the area's memory. It is never null, as no area is the template.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Area(NonNull<u8>);

// SAFETY: an `Area` is only an address. Safe methods hand out `Sync` values alone.
unsafe impl Send for Area {}
// SAFETY: as above.
unsafe impl Sync for Area {}

impl Area {
    /// Makes an area in `memory`. Others find it once it is listed.
    ///
    /// # Safety
    ///
    /// `memory` has the template's layout, and belongs to the area for as long as that is used:
    /// for ever, once it is listed.
    #[cfg(bare_metal)]
    pub(crate) unsafe fn new(memory: NonNull<u8>) -> Self {
        // SAFETY: the caller's terms are those of `copy_to`, which makes the memory a copy.
        unsafe {
            template::copy_to(memory);
            Self::in_copy(memory)
        }
    }

    /// # Safety
    ///
    /// `memory` holds a copy of the template, which belongs to the area for as long as that is
    /// used: for ever, once it is listed.
    #[cfg(not(fallback))]
    pub(crate) unsafe fn in_copy(memory: NonNull<u8>) -> Self {
        memory.as_ptr().expose_provenance();
        // SAFETY: `memory` holds an area.
        unsafe { Self::from_base(Self::base_for(memory)) }
    }

    /// A new area, whose copies are made as they are used.
    #[cfg(fallback)]
    pub(crate) fn scattered() -> Self {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let base = ptr::without_provenance_mut(MADE.fetch_add(1, Ordering::Relaxed) + 1);
        Self(NonNull::new(base).expect("memory ends before the numbers do"))
    }

    /// The base that an area in `memory` would have.
    #[cfg(not(fallback))]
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

    /// This area's copy of a static.
    #[inline(always)]
    pub(crate) fn copy<T>(self, original: &Original<T>) -> *mut T {
        original.copy(self.base())
    }

    /// This area's copy of one of the runtime's variables.
    #[inline]
    pub(crate) fn get<T: Sync>(self, original: &'static Original<T>) -> &'static T {
        // SAFETY: each `Original` is registered, so the area has a copy. Nothing takes a mutable
        // reference to one of the runtime's.
        unsafe { &*self.copy(original) }
    }

    #[inline]
    pub(super) fn header(self) -> &'static Header {
        self.get(&HEADER)
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.header().index.load(Ordering::Relaxed)
    }

    /// The area that this one stands in for, if it is a spare.
    #[inline]
    pub(crate) fn home(self) -> Option<Self> {
        Self::load(&self.header().home)
    }

    /// Where this area keeps the way to one of its blocks. It starts as null.
    #[cfg(has_heap)]
    #[inline]
    pub(crate) fn block(self, entry: BlockEntry) -> &'static AtomicPtr<u8> {
        let offset = entry.0.wrapping_sub(HEADER.address());
        // SAFETY: an entry mirrors one of the header's blocks.
        unsafe { &*ptr::from_ref(self.header()).wrapping_byte_add(offset).cast() }
    }

    /// Follows one of this module's links, each of which is null or a base.
    #[inline]
    pub(super) fn load(link: &AtomicPtr<u8>) -> Option<Self> {
        NonNull::new(link.load(Ordering::Acquire)).map(Self)
    }
}

/// The template address of what [`Area::block`] gives.
#[cfg(has_heap)]
#[derive(Clone, Copy)]
pub(crate) struct BlockEntry(usize);

#[cfg(has_heap)]
impl BlockEntry {
    pub(crate) fn of(block: usize) -> Self {
        assert!(block < BLOCKS);
        // A kernel can make a box before any area, and so before the addresses are settled.
        super::template::extent();
        let first = HEADER.address() + core::mem::offset_of!(Header, blocks);
        Self(first + block * size_of::<AtomicPtr<u8>>())
    }

    #[inline]
    pub(crate) fn address(self) -> usize {
        self.0
    }
}
