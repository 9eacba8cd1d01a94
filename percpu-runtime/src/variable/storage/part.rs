use super::traits::{Split, Storage, Whole, debug_as_name};

/// The storage of what [`field!`](crate::field) names: a part of a value that is kept in `S`.
///
/// It exists only behind a reference, which borrows the whole value.
#[repr(C)]
pub struct Part<S> {
    whole: S,
    /// Its length is the part's offset. So a reference to a part is a wide reference to the whole,
    /// and lives as long as that does, with no temporary to borrow from.
    offset: [()],
}

impl<S> Part<S> {
    /// A pointer that may be borrowed for as long as `whole` is.
    #[inline(always)]
    pub(crate) fn of(whole: &S, offset: usize) -> *const Self {
        core::ptr::slice_from_raw_parts(core::ptr::from_ref(whole).cast::<()>(), offset) as _
    }
}

impl<S: Whole> Split for Part<S> {
    type __Whole = S;

    #[inline(always)]
    fn __split(&self) -> (&S, usize) {
        (&self.whole, self.offset.len())
    }
}

impl<S: Whole> Storage for Part<S> {}
debug_as_name!(Part<S>);
