//! The storage of a plain static.

use super::alignment::Aligned;
use super::traits::{InTemplate, Storage, Whole, debug_as_name};
use crate::memory::{Area, Original, Variable};
use crate::word::op::Route;

/// The storage of a plain static: each area starts with a copy of the initial value.
///
/// `A` is `()`, [`CacheLine`](super::CacheLine) or [`Page`](super::Page).
#[repr(transparent)]
pub struct Static<T, A = ()>(Original<Aligned<T, A>>);

impl<T, A> Static<T, A> {
    /// # Safety
    ///
    /// As for [`Original::new`].
    pub(crate) const unsafe fn new(value: T, variable: &'static Variable) -> Self {
        // SAFETY: the terms are the same.
        Self(unsafe { Original::new(Aligned::new(value), variable) })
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
        area.copy(&self.0).cast()
    }

    #[inline(always)]
    fn route(&self) -> Option<Route> {
        Some(Route::Template { address: self.0.address() })
    }

    #[inline(always)]
    fn specimen(&self) -> *const u8 {
        self.0.specimen()
    }
}

impl<T, A> Storage for Static<T, A> {}
// SAFETY: it is transparent.
unsafe impl<T, A> InTemplate for Static<T, A> {
    type Copy = Aligned<T, A>;
}
debug_as_name!(Static<T, A>);
