//! A per-CPU word, as a backend sees it.

use crate::memory::Area;
use crate::word::op::Route;
use crate::word::types::{Atomic, Scalar};

/// A reference to a per-CPU `Local<W>`.
///
/// # Safety
///
/// In each area, all methods lead to the same word, which only the area's owner writes.
pub(crate) unsafe trait Copies<W: Scalar> {
    /// The way for assembly to find a copy, if there is one.
    fn route(&self) -> Option<Route>;

    /// The copy in `area`, if it has been initialised.
    #[cfg(bare_metal)]
    fn existing_word(&self, area: Area) -> Option<&Atomic<W>>;

    /// The copy in `area`, which is initialised now if it has to be.
    fn word(&self, area: Area) -> &Atomic<W>;
}
