//! Where the copies of a [`PerCpu`](crate::PerCpu) are kept: its second type parameter.
//!
//! | Made by | Storage |
//! | --- | --- |
//! | `#[per_cpu]` | [`Static<T>`], the default |
//! | `#[per_cpu(cache_aligned)]` | [`Static<T, CacheLine>`] |
//! | `#[per_cpu(page_aligned)]` | [`Static<T, Page>`] |
//! | `#[per_cpu(lazy)]` | [`Lazy<T>`], with the same choices of alignment |
//! | `PerCpuBox::new` | `Boxed<T>` |
//! | [`field!`](crate::field) | [`Part<S>`], where `S` is the storage of the whole value |
//!
//! A function that takes any of them is generic over `S: Storage + ?Sized`.

#[cfg(has_heap)]
pub(crate) mod boxed;
mod fixed;
mod lazy;
mod part;

#[cfg(has_heap)]
pub use boxed::Boxed;
pub use fixed::Static;
pub use lazy::Lazy;
pub use part::Part;
pub(crate) use sealed::{InTemplate, Split, Whole};

use crate::memory::Area;
use crate::op::Route;

/// One of the storages in the [`storage`](self) module. The trait is sealed.
pub trait Storage: Split {}

/// The alignment of `#[per_cpu(cache_aligned)]`: 128 bytes, as many processors fetch 64-byte lines
/// in pairs.
#[derive(Debug)]
#[non_exhaustive]
#[repr(align(128))]
pub struct CacheLine;

/// The alignment of `#[per_cpu(page_aligned)]`: 4096 bytes.
#[derive(Debug)]
#[non_exhaustive]
#[repr(align(4096))]
pub struct Page;

mod sealed {
    use super::{Area, Route};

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
    pub trait InTemplate {}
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
