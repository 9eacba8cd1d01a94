//! The placement for entry code that names a variable by its offset in the area, and for statics
//! that the linker does not keep together.
//!
//! The base is the area's own address. Each static keeps its offset, so a call site loads a word
//! where it would otherwise work out an address. Offsets that were asked for come first.

use core::ops::Range;

use crate::memory::descriptor::Variable;
use crate::memory::registry;
use crate::word::atomic::AtomicUsize;
use crate::word::atomic::Ordering::Relaxed;

pub(crate) const START: Option<usize> = Some(0);

/// An instruction has 32 bits for a signed offset.
const REACH: usize = 1 << 31;

pub(crate) struct Place(AtomicUsize);

impl Place {
    pub(crate) const fn new(_: &'static Variable) -> Self {
        Self(AtomicUsize::new(0))
    }

    #[inline(always)]
    pub(crate) fn address(&self, _original: *const u8) -> usize {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    pub(crate) fn copy(&self, original: *const u8, base: *mut u8) -> *mut u8 {
        base.wrapping_add(self.address(original))
    }

    fn of(variable: &Variable) -> &Self {
        // SAFETY: a descriptor points at the place of its static.
        unsafe { &*variable.place.cast() }
    }
}

pub(crate) fn variables() -> impl Iterator<Item = &'static Variable> + Clone {
    registry::variables()
}

/// The bytes that `variable` asks for, if they are in reach and aligned.
fn wanted(variable: &Variable) -> Option<Range<usize>> {
    let start = variable.wanted_offset()?;
    (start < REACH && start % variable.align() == 0).then(|| start..start + variable.size())
}

pub(crate) fn arrange() {
    let mut end = variables().filter_map(wanted).map(|bytes| bytes.end).max().unwrap_or(0);
    for variable in variables() {
        let offset = wanted(variable).map(|bytes| bytes.start).unwrap_or_else(|| {
            let offset = end.next_multiple_of(variable.align());
            end = offset + variable.size();
            offset
        });
        Place::of(variable).0.store(offset, Relaxed);
    }
}

pub(crate) fn address_of(variable: &Variable) -> usize {
    Place::of(variable).address(variable.original)
}

/// A variable that cannot have the offset that it asks for.
pub(crate) fn misplaced() -> Option<&'static Variable> {
    variables().filter(|variable| variable.wanted_offset().is_some()).find(|&variable| {
        let Some(bytes) = wanted(variable) else { return true };
        let others = variables().filter(|&other| !core::ptr::eq(other, variable));
        others
            .filter_map(wanted)
            .any(|other| bytes.start.max(other.start) < bytes.end.min(other.end))
    })
}
