//! The template: the statics themselves, which are copied and never used.
//!
//! Its bounds come from the registry, so no linker script or boundary symbol is needed.

use core::alloc::Layout;
use core::fmt;
use core::ops::Range;

use super::descriptor::Variable;
use super::line::CACHE_LINE;
use super::placement;
use crate::word::atomic::{AtomicUsize, Ordering};

/// The addresses that an area mirrors.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    /// A multiple of `align`, so that a copy is aligned as its original is.
    pub(crate) start: usize,
    end: usize,
    align: usize,
}

impl Extent {
    /// Covers each range of addresses, given with its alignment.
    fn covering(variables: impl Iterator<Item = (Range<usize>, usize)>) -> Self {
        let mut all = Self { start: placement::START.unwrap_or(usize::MAX), end: 0, align: 1 };
        for (bytes, align) in variables {
            all.start = all.start.min(bytes.start);
            all.end = all.end.max(bytes.end);
            all.align = all.align.max(align);
        }
        all.start -= all.start % all.align;
        all
    }

    /// The memory that one area needs.
    pub(crate) fn layout(self) -> Layout {
        Layout::from_size_align(self.end - self.start, self.align.max(CACHE_LINE))
            .expect("the template fits in the address space")
            .pad_to_align()
    }
}

/// The extent of the template.
pub(crate) fn extent() -> Extent {
    static START: AtomicUsize = AtomicUsize::new(0);
    static END: AtomicUsize = AtomicUsize::new(0);
    static ALIGN: AtomicUsize = AtomicUsize::new(0);

    // Racing callers store the same values, so none has to wait.
    if ALIGN.load(Ordering::Acquire) == 0 {
        placement::arrange();
        let extent = Extent::covering(placement::variables().map(|variable| {
            let start = placement::address_of(variable);
            (start..start + variable.size(), variable.align())
        }));
        START.store(extent.start, Ordering::Relaxed);
        END.store(extent.end, Ordering::Relaxed);
        ALIGN.store(extent.align, Ordering::Release);
    }
    Extent {
        start: START.load(Ordering::Relaxed),
        end: END.load(Ordering::Relaxed),
        align: ALIGN.load(Ordering::Relaxed),
    }
}

impl Variable {
    /// Its distance from the start of each area. It is 0 on the fallback, where each copy has
    /// memory of its own.
    pub fn offset(&self) -> usize {
        let start = extent().start;
        placement::address_of(self) - start
    }
}

impl fmt::Debug for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Variable")
            .field("module_path", &self.module_path())
            .field("name", &self.name())
            .field("type_name", &self.type_name())
            .field("offset", &self.offset())
            .field("size", &self.size())
            .field("align", &self.align())
            .finish()
    }
}

/// Copies each variable into `memory`. Padding between variables is not read.
///
/// # Safety
///
/// `memory` has the layout of [`extent`], and the caller may write all of it.
#[cfg(bare_metal)]
pub(super) unsafe fn copy_to(memory: core::ptr::NonNull<u8>) {
    for variable in placement::variables() {
        // SAFETY: the original is a static that nothing writes. It lies within the extent, so its
        // offset and size lie within `memory`. Its value came from a constant, and a constant may
        // be duplicated.
        unsafe {
            let copy = memory.add(variable.offset());
            variable.original.copy_to_nonoverlapping(copy.as_ptr(), variable.size());
        }
    }
}

#[cfg(all(test, not(fallback)))]
mod tests {
    use std::vec::Vec;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_copy_is_aligned_and_inside_its_area(
            origin in 1usize..1 << 20,
            shapes in prop::collection::vec((0usize..200, 0usize..40, 0u32..14), 1..40),
            position in 1usize..1000,
        ) {
            let mut next = origin;
            let mut variables = Vec::new();
            for (gap, count, shift) in shapes {
                let align = 1 << shift;
                let start = (next + gap).next_multiple_of(align);
                next = start + count * align;
                variables.push((start..next, align));
            }
            variables.reverse();

            let extent = Extent::covering(variables.iter().cloned());
            let layout = extent.layout();
            prop_assert_eq!(layout.align() % CACHE_LINE, 0);
            prop_assert_eq!(layout.size() % layout.align(), 0);
            prop_assert!(layout.size() < next - origin + 2 * layout.align());
            for (bytes, align) in variables {
                let offset = bytes.start - extent.start;
                prop_assert_eq!((position * layout.align() + offset) % align, 0);
                prop_assert!(offset + bytes.len() <= layout.size());
            }
        }
    }
}
