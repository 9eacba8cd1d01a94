//! Areas, and what each keeps about itself.

use core::ptr::{self, NonNull};

use super::template::{self, Original, runtime_variable};
use crate::word::atomic::{AtomicPtr, AtomicUsize, Ordering};

/// How many blocks of memory for boxes an area can have.
pub(crate) const BLOCKS: usize = match (cfg!(has_heap), cfg!(bare_metal)) {
    (false, _) => 0,
    (true, true) => 14,
    (true, false) => 28,
};

/// What other CPUs read to find an area's values. It has its lines to itself, so that a reader
/// takes from the owner only the lines of the values that it reads.
#[repr(C, align(64))]
pub(super) struct Header {
    pub(super) index: AtomicUsize,
    /// In a spare, the base of the area that it stands in for.
    pub(super) home: AtomicPtr<u8>,
    /// The bases of the next areas in the table's tree.
    pub(super) children: [AtomicPtr<u8>; 2],
    /// Each is null until the area has that block.
    blocks: [AtomicPtr<u8>; BLOCKS],
}

runtime_variable! {
    static HEADER: Header = Header {
        index: AtomicUsize::new(0),
        home: AtomicPtr::new(ptr::null_mut()),
        children: [const { AtomicPtr::new(ptr::null_mut()) }; 2],
        blocks: [const { AtomicPtr::new(ptr::null_mut()) }; BLOCKS],
    };
}

/// A CPU that has an area. It stays valid for ever.
///
/// In a process it may also be a spare area, which stands in for a CPU whose own area is claimed.
///
/// ```
/// use percpu_runtime::{PreemptGuard, cpus};
///
/// let here = PreemptGuard::new().cpu();
/// assert!(cpus().any(|cpu| cpu == here));
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct CpuId(pub(crate) Area);

/// One copy of each static, named by its base.
///
/// The base has the provenance of the area's memory. It is never null, as no area is the template.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Area(NonNull<u8>);

// SAFETY: an `Area` is only an address.
unsafe impl Send for Area {}
// SAFETY: its safe methods hand out `Sync` values alone.
unsafe impl Sync for Area {}

impl Area {
    /// The area in `memory`. Others find it once it is listed.
    ///
    /// # Safety
    ///
    /// `memory` holds a copy of the template, which belongs to the area for as long as that is
    /// used: for ever, once it is listed. On the fallback it is any number that no other area has.
    #[inline]
    pub(crate) unsafe fn new(memory: NonNull<u8>) -> Self {
        memory.as_ptr().expose_provenance();
        // SAFETY: `memory` holds an area.
        unsafe { Self::from_base(Self::base_for(memory)) }
    }

    /// The base that an area in `memory` would have.
    #[inline]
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

    #[cfg(has_heap)]
    #[inline]
    pub(crate) fn blocks(self) -> &'static [AtomicPtr<u8>; BLOCKS] {
        &self.header().blocks
    }

    /// How far each base is from a byte that is always zero: the highest of the area's index.
    #[cfg(has_rseq)]
    pub(crate) fn distance_to_zero() -> usize {
        HEADER.address() + core::mem::offset_of!(Header, index) + size_of::<usize>() - 1
    }

    /// Follows one of this folder's links, each of which is null or a base.
    #[inline]
    pub(super) fn load(link: &AtomicPtr<u8>) -> Option<Self> {
        NonNull::new(link.load(Ordering::Acquire)).map(Self)
    }
}
