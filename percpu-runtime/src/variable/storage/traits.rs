//! What each storage provides.

use crate::memory::Area;
use crate::word::op::Route;

/// One of the storages in the [`storage`](crate::storage) module. The trait is sealed.
pub trait Storage: Split {}

/// The storage of a whole value.
///
/// # Safety
///
/// For each area, the methods and the route agree on one initialised, aligned copy, which no
/// other area shares and which lives as long as `self`.
pub unsafe trait Whole: Sized {
    /// The copy in `area`, if it has been initialised.
    fn find(&self, area: Area) -> Option<*mut u8>;

    /// The copy in `area`, which is initialised now if it has to be.
    fn locate(&self, area: Area) -> *mut u8;

    /// As `locate`, but it may give up where that could recurse or run out of memory.
    #[inline(always)]
    fn try_locate(&self, area: Area) -> Option<*mut u8> {
        Some(self.locate(area))
    }

    /// The way for assembly to find the copy, if there is one.
    fn route(&self) -> Option<Route>;

    /// Memory with the layout of a copy, for working out the offsets of fields.
    fn specimen(&self) -> *const u8;
}

pub trait Split {
    #[doc(hidden)]
    type __Whole: Whole;

    /// The storage of the whole value, and the offset of this part in it.
    #[doc(hidden)]
    fn __split(&self) -> (&Self::__Whole, usize);
}

/// A storage that is itself in the template.
///
/// # Safety
///
/// It has the layout of an `Original<Self::Copy>`.
pub unsafe trait InTemplate {
    /// What each area has.
    type Copy;
}

impl<S: Whole> Split for S {
    type __Whole = S;

    #[inline(always)]
    fn __split(&self) -> (&S, usize) {
        (self, 0)
    }
}

#[inline(always)]
pub(crate) fn find(storage: &(impl Storage + ?Sized), area: Area) -> Option<*mut u8> {
    let (whole, offset) = storage.__split();
    whole.find(area).map(|copy| copy.wrapping_add(offset))
}

#[inline(always)]
pub(crate) fn locate(storage: &(impl Storage + ?Sized), area: Area) -> *mut u8 {
    let (whole, offset) = storage.__split();
    whole.locate(area).wrapping_add(offset)
}

#[cfg(any(has_heap, target_has_atomic = "64"))]
#[inline(always)]
pub(crate) fn try_locate(storage: &(impl Storage + ?Sized), area: Area) -> Option<*mut u8> {
    let (whole, offset) = storage.__split();
    whole.try_locate(area).map(|copy| copy.wrapping_add(offset))
}

#[inline(always)]
pub(crate) fn route(storage: &(impl Storage + ?Sized)) -> Option<Route> {
    let (whole, offset) = storage.__split();
    whole.route().map(|route| route.part(offset))
}

/// A storage is opaque, so `Debug` gives its name alone.
macro_rules! debug_as_name {
    ($name:ident<$($parameter:ident),+>) => {
        impl<$($parameter),+> core::fmt::Debug for $name<$($parameter),+> {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}
pub(crate) use debug_as_name;
