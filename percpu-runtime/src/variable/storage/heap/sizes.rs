//! The sizes of blocks, and of the slots in them.
//!
//! Block `n` of a series is `16 KiB << n`. Its first eighth is one flag byte for each 8 bytes of
//! the block, which says whether the slot that starts there holds a value. Slots fill the rest.
//!
//! The blocks of the first series start on a page. A value's copies then have the same offset in
//! their pages, and a sum over them fights for one set of the cache. So a process has a second
//! series, for slots that need no more than a line's alignment, in which each area's block is
//! staggered by a number of lines.

use core::alloc::Layout;
use core::ops::Range;

use crate::memory::BLOCKS;
use crate::memory::CACHE_LINE;

const SERIES: usize = 14;

pub(super) const GRANULE: usize = 8;
pub(super) const MAX_ALIGN: usize = 4096;
pub(super) const MAX_SIZE: usize = size(SERIES - 1) - first_slot(SERIES - 1);
pub(super) const CLASSES: usize = Class::of(MAX_SIZE).index + 1;

pub(super) const fn size(block: usize) -> usize {
    (16 * 1024) << (block % SERIES)
}

pub(super) const fn first_slot(block: usize) -> usize {
    size(block) / GRANULE
}

/// How far past the start of a page `block` starts, in the area with this index.
pub(super) fn stagger(block: usize, index: usize) -> usize {
    if block < SERIES { 0 } else { index % (MAX_ALIGN / CACHE_LINE) * CACHE_LINE }
}

/// The memory for `block`, with room for its stagger.
pub(super) fn layout(block: usize, stagger: usize) -> Layout {
    Layout::from_size_align(stagger + size(block), MAX_ALIGN).expect("blocks are small enough")
}

/// A size of slot. Up to 256 bytes there is one for each multiple of 8, then 16 for each doubling.
#[derive(Clone, Copy)]
pub(super) struct Class {
    pub(super) index: usize,
    pub(super) size: usize,
}

impl Class {
    /// The smallest class that holds `size` bytes.
    pub(super) const fn of(size: usize) -> Self {
        let last = size.saturating_sub(1) / GRANULE;
        let shift = (last | 16).ilog2() - 4;
        let steps = last >> shift;
        Self { index: 16 * shift as usize + steps, size: ((steps + 1) << shift) * GRANULE }
    }

    /// A type's size is a multiple of its alignment, and rounding up to a class keeps it so. Any
    /// slot of a class therefore suits any type of that class.
    pub(super) fn align(self) -> usize {
        MAX_ALIGN.min(1 << self.size.trailing_zeros())
    }

    /// The series of blocks that new slots of this class come from.
    pub(super) fn blocks(self) -> Range<usize> {
        if self.align() > CACHE_LINE { 0..SERIES } else { BLOCKS - SERIES..BLOCKS }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn class_fits_the_type_and_wastes_little(count in 1usize..20_000, shift in 0u32..=12) {
            let size = count << shift;
            let class = Class::of(size);
            prop_assert!(class.index < CLASSES);
            prop_assert!(class.align() >= 1 << shift);
            prop_assert!((size..size + GRANULE.max(size / 16)).contains(&class.size));
            prop_assert_eq!(Class::of(class.size).index, class.index);
            prop_assert_eq!(Class::of(class.size + 1).index, class.index + 1);
        }
    }

    #[test]
    fn limits_are_those_documented() {
        assert_eq!((MAX_SIZE, Class::of(MAX_SIZE).size), (112 << 20, 112 << 20));
    }
}
