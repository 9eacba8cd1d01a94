use core::cell::UnsafeCell;

use super::traits::{InTemplate, Storage, Whole, debug_as_name};
use crate::memory::Area;
use crate::word::op::Route;

/// The storage of a plain static: each area starts with a copy of the initial value.
///
/// `A` is `()`, [`CacheLine`](super::CacheLine) or [`Page`](super::Page).
#[repr(C)]
pub struct Static<T, A = ()> {
    _align: [A; 0],
    /// The cell keeps the compiler from folding or merging a static that it never sees written.
    original: UnsafeCell<T>,
}

// SAFETY: the original is only ever copied. The accessors of `PerCpu` have their own bounds.
unsafe impl<T, A> Sync for Static<T, A> {}

impl<T, A> Static<T, A> {
    pub(crate) const fn new(value: T) -> Self {
        Self { _align: [], original: UnsafeCell::new(value) }
    }

    #[inline(always)]
    fn address(&self) -> usize {
        self.original.get().expose_provenance()
    }
}

// SAFETY: a `PerCpu` with this storage is a registered static, so each area has a copy of it.
unsafe impl<T, A> Whole for Static<T, A> {
    #[inline(always)]
    fn find(&self, area: Area) -> Option<*mut u8> {
        Some(self.locate(area))
    }

    #[inline(always)]
    fn locate(&self, area: Area) -> *mut u8 {
        area.at(self.address())
    }

    #[inline(always)]
    fn route(&self) -> Option<Route> {
        Some(Route::Template { address: self.address() })
    }

    #[inline(always)]
    fn specimen(&self) -> *const u8 {
        self.original.get().cast()
    }
}

impl<T, A> Storage for Static<T, A> {}
impl<T, A> InTemplate for Static<T, A> {}
debug_as_name!(Static<T, A>);
