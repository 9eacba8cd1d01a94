//! Stands in for `annex.rs` on a target without sequences, where nothing would gain from one.

use core::alloc::Layout;
use core::ptr::NonNull;

pub(super) fn budget() -> usize {
    0
}

pub(super) fn padded_size() -> usize {
    0
}

pub(super) fn allocate(_: Layout, _stride: usize) -> Option<NonNull<u8>> {
    None
}
