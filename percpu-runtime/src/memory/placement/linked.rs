//! The usual placement: an area mirrors the template as the linker laid it out.

use crate::memory::descriptor::Variable;
use crate::memory::registry;

pub(crate) const START: Option<usize> = None;

pub(crate) struct Place;

impl Place {
    pub(crate) const fn new(_: &'static Variable) -> Self {
        Self
    }

    #[inline(always)]
    pub(crate) fn address(&self, original: *const u8) -> usize {
        original.expose_provenance()
    }

    #[inline(always)]
    pub(crate) fn copy(&self, original: *const u8, base: *mut u8) -> *mut u8 {
        base.wrapping_add(self.address(original))
    }
}

pub(crate) fn variables() -> impl Iterator<Item = &'static Variable> + Clone {
    registry::variables()
}

pub(crate) fn arrange() {}

pub(crate) fn address_of(variable: &Variable) -> usize {
    variable.original.addr()
}

/// No variable has a fixed offset here.
#[cfg(bare_metal)]
pub(crate) fn misplaced() -> Option<&'static Variable> {
    None
}
