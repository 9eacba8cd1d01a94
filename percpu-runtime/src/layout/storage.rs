//! What each kind of storage provides: statics, lazy statics, boxes, and parts of those.

use super::area::Area;

/// How assembly gets from a CPU's base to that CPU's copy of a value.
#[derive(Clone, Copy, Debug)]
pub enum Route {
    /// The copy is at `base + address`.
    Direct { address: usize },
    /// The same, if the byte at `base + ready` is 1. Any other byte is even, and not positive.
    Flagged { ready: usize, address: usize },
}

/// One of the storages in the [`storage`](crate::storage) module. The trait is sealed.
pub trait Storage: Split {}

/// The storage of a whole value.
///
/// # Safety
///
/// For each area, the methods agree on one initialised, aligned copy, which no other area shares
/// and which lives as long as `self`. In each that a sequence can match, the route leads to that
/// copy, or ends at a flag that is not set.
pub unsafe trait Whole: Sized {
    /// The copy in `area`, if it has been made.
    fn find(&self, area: Area) -> Option<*mut u8>;

    /// As [`find`](Self::find), but it may miss a copy that takes a call to find.
    #[cfg(not(bare_metal))]
    #[inline(always)]
    fn find_without_call(&self, area: Area) -> Option<*mut u8> {
        self.find(area)
    }

    /// The copy in `area`, which is made now if it has to be.
    fn locate(&self, area: Area) -> *mut u8;

    fn route(&self) -> Route;

    /// Memory with the layout of a copy, for working out the offsets of fields. It is never read.
    fn specimen(&self) -> *const u8;

    /// Whether a copy that has not been made would be all zeros.
    #[inline(always)]
    fn starts_as_zeros(&self) -> bool {
        false
    }

    /// The number of elements, if the value is a slice.
    #[inline(always)]
    fn slice_len(&self) -> usize {
        0
    }
}

/// A whole value or a part of one. Users can reach these items, so their names are reserved ones.
pub trait Split {
    #[doc(hidden)]
    type __Whole: Whole;

    /// The storage of the whole value, and the offset of this part in it.
    #[doc(hidden)]
    fn __split(&self) -> (&Self::__Whole, usize);
}

impl<S: Whole> Split for S {
    type __Whole = S;

    #[inline(always)]
    fn __split(&self) -> (&S, usize) {
        (self, 0)
    }
}

/// [`Whole::find`], for any storage.
#[inline(always)]
pub(crate) fn find(storage: &(impl Storage + ?Sized), area: Area) -> Option<*mut u8> {
    super::link::note_user();
    let (whole, offset) = storage.__split();
    whole.find(area).map(|copy| copy.wrapping_add(offset))
}

/// [`Whole::locate`], for any storage.
#[inline(always)]
pub(crate) fn locate(storage: &(impl Storage + ?Sized), area: Area) -> *mut u8 {
    super::link::note_user();
    let (whole, offset) = storage.__split();
    whole.locate(area).wrapping_add(offset)
}

/// [`Whole::route`], for any storage. Each caller's slow path notes the user, through [`find`].
#[inline(always)]
pub(crate) fn route(storage: &(impl Storage + ?Sized)) -> Route {
    let (whole, offset) = storage.__split();
    let mut route = whole.route();
    let (Route::Direct { address } | Route::Flagged { address, .. }) = &mut route;
    *address = address.wrapping_add(offset);
    route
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
