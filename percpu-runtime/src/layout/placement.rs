//! How a static finds its copy in an area. `fallback.rs` stands in for this file on the fallback.
//!
//! Usually an area mirrors the template as the linker laid it out. Its base is then its own address
//! less the template's, and a copy is at the base plus the static's address.
//!
//! In an *arranged* build the runtime lays the area out, and its base is its address. Each static
//! keeps its offset in a word, so a call site loads that where it would otherwise work out an
//! address. This serves three kinds of kernel:
//!
//! - One that keeps its base register. Each area is at one *distance* from its CPU's register.
//! - One whose entry code names variables by offset. That is the same, with a distance of zero.
//! - One whose statics the linker does not keep together.

use core::ops::Range;

use super::descriptor::Variable;
pub(crate) use super::registry::variables;
use crate::word::atomic::AtomicUsize;
use crate::word::atomic::Ordering::Relaxed;

/// Whether an area's first byte is at its base.
pub(super) const STARTS_AT_BASE: bool = cfg!(arranged);

/// An instruction has 32 bits for a signed offset.
const REACH: usize = 1 << 31;

/// What a static keeps after its initial value. It is empty unless the build is arranged.
pub(crate) struct Placement([Offsets; cfg!(arranged) as usize]);

struct Offsets {
    from_base: AtomicUsize,
    from_register: AtomicUsize,
}

impl Placement {
    pub(super) const fn new(_: &'static Variable) -> Self {
        Self(
            [const { Offsets { from_base: AtomicUsize::new(0), from_register: AtomicUsize::new(0) } };
                cfg!(arranged) as usize],
        )
    }

    #[inline]
    fn of(variable: &Variable) -> &Self {
        // SAFETY: a descriptor points at the placement of its static.
        unsafe { &*variable.placement.cast() }
    }

    /// What assembly adds to a started CPU's base register, or to a base in a process.
    #[inline(always)]
    pub(super) fn address(&self, original: *const u8) -> usize {
        match self.0.first() {
            Some(offsets) => offsets.from_register.load(Relaxed),
            None => original.expose_provenance(),
        }
    }

    /// The copy in the area with this base.
    #[inline(always)]
    pub(super) fn copy(&self, original: *const u8, base: *mut u8) -> *mut u8 {
        base.wrapping_add(self.past_base(original))
    }

    #[inline(always)]
    fn past_base(&self, original: *const u8) -> usize {
        match self.0.first() {
            Some(offsets) => offsets.from_base.load(Relaxed),
            None => original.expose_provenance(),
        }
    }
}

/// How far each copy of `variable` is from its area's base.
#[inline]
pub(super) fn past_base(variable: &Variable) -> usize {
    Placement::of(variable).past_base(variable.original)
}

/// Gives each static its offset, after the offsets that were asked for. It may run twice at once.
pub(super) fn arrange() {
    let mut end = variables().filter_map(wanted).map(|bytes| bytes.end).max().unwrap_or(0);
    for variable in variables() {
        let Some(offsets) = Placement::of(variable).0.first() else { return };
        let offset = wanted(variable).map(|bytes| bytes.start).unwrap_or_else(|| {
            let offset = end.next_multiple_of(variable.align());
            end = offset + variable.size();
            offset
        });
        offsets.from_base.store(offset, Relaxed);
    }
}

/// Tells call sites that each area is `distance` past its CPU's base register.
#[inline]
pub(crate) fn set_distance(distance: usize) {
    for offsets in variables().flat_map(|variable| &Placement::of(variable).0) {
        offsets
            .from_register
            .store(offsets.from_base.load(Relaxed).wrapping_add(distance), Relaxed);
    }
}

/// The bytes that `variable` asks for, if they are in reach and aligned.
#[inline]
fn wanted(variable: &Variable) -> Option<Range<usize>> {
    let start = variable.wanted_offset.filter(|_| cfg!(arranged))?.addr();
    (start < REACH && start % variable.align() == 0).then(|| start..start + variable.size())
}

/// A variable that cannot have the offset that it asks for.
#[inline]
pub(crate) fn misplaced() -> Option<&'static Variable> {
    let mut asking =
        variables().filter(|variable| cfg!(arranged) && variable.wanted_offset.is_some());
    asking.find(|&variable| {
        let Some(bytes) = wanted(variable) else { return true };
        let others = variables().filter(|&other| !core::ptr::eq(other, variable));
        others
            .filter_map(wanted)
            .any(|other| bytes.start.max(other.start) < bytes.end.min(other.end))
    })
}

/// The addresses from the first to the last byte of the template and the registry.
#[inline]
pub(crate) fn image_range() -> Range<usize> {
    variables().fold(super::registry::bounds(), |all, variable| {
        let end = variable.placement.addr() + size_of::<Placement>();
        all.start.min(variable.original.addr())..all.end.max(end)
    })
}
