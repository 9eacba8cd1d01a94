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
    #[cfg_attr(not(any(bare_metal, has_rseq)), allow(dead_code, reason = "there is no assembly"))]
    fn route(&self) -> Option<Route>;

    /// The copy in `area`, if it has been initialised. With a reference, each call site would test
    /// it for null.
    #[cfg(bare_metal)]
    fn existing_word(&self, area: Area) -> Option<*const Atomic<W>>;

    /// The copy in `area`, which is initialised now if it has to be.
    fn word(&self, area: Area) -> &Atomic<W>;
}
