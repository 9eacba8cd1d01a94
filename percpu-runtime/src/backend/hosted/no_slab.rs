//! Stands in for `slab` on the fallback, where an area has no memory of its own.

use crate::memory::Area;

pub(super) fn reserve(_count: usize) {}

pub(super) fn new_area() -> Area {
    Area::scattered()
}
