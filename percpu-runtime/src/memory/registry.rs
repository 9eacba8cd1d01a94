//! The descriptors of all variables in the template, gathered by the linker.

use crate::word::atomic::{AtomicPtr, Ordering};
use core::{any, fmt, ptr};

use super::link_check;

#[doc(hidden)]
#[linkme::distributed_slice]
pub static PERCPU_VARIABLES: [Entry];

/// One pointer, so that zeros which a linker adds between entries read as no variable.
///
/// It is atomic only to make its section writable in each object. Otherwise that depends on the
/// relocation model, and mold splits a section whose parts differ, hiding some of the entries.
#[doc(hidden)]
#[derive(Debug)]
#[repr(transparent)]
pub struct Entry(AtomicPtr<Variable>);

impl Entry {
    /// The entry for `variable`.
    pub const fn new(variable: &'static Variable) -> Self {
        Self(AtomicPtr::new(ptr::from_ref(variable).cast_mut()))
    }

    fn get(&self) -> Option<&'static Variable> {
        // SAFETY: the pointer is null or came from `new`, and is never changed.
        unsafe { self.0.load(Ordering::Relaxed).as_ref() }
    }
}

/// The description of one per-CPU static. [`variables`](crate::variables) lists them.
pub struct Variable {
    module_path: &'static str,
    name: &'static str,
    type_name: fn() -> &'static str,
    pub(super) original: *const u8,
    size: usize,
    align: usize,
    _link_check: *const u8,
}

// SAFETY: a descriptor is immutable, and so is the template that it points into.
unsafe impl Sync for Variable {}
// SAFETY: as above.
unsafe impl Send for Variable {}

impl Variable {
    /// Describes `original`, which holds a `T`.
    pub(crate) const fn new<T, S>(
        module_path: &'static str,
        name: &'static str,
        original: &'static S,
    ) -> Self {
        Self {
            module_path,
            name,
            type_name: any::type_name::<T>,
            original: ptr::from_ref(original).cast(),
            size: size_of::<S>(),
            align: align_of::<S>(),
            _link_check: link_check::ANCHOR,
        }
    }

    /// The name of the static.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The path of the module that declares it.
    pub fn module_path(&self) -> &'static str {
        self.module_path
    }

    /// Its declared type, as [`core::any::type_name`] spells it.
    pub fn type_name(&self) -> &'static str {
        (self.type_name)()
    }

    /// The bytes that it takes in each area, with what its options add.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Its alignment in each area.
    pub fn align(&self) -> usize {
        self.align
    }

    /// Its distance from the start of each area.
    pub fn offset(&self) -> usize {
        self.original.addr() - super::template::extent().start
    }

    /// Whether the runtime keeps this variable for itself.
    pub(crate) fn is_internal(&self) -> bool {
        self.module_path == "percpu_runtime"
    }
}

impl fmt::Debug for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Variable")
            .field("module_path", &self.module_path)
            .field("name", &self.name)
            .field("type_name", &self.type_name())
            .field("offset", &self.offset())
            .field("size", &self.size)
            .field("align", &self.align)
            .finish()
    }
}

/// Every variable in the template, the runtime's own included, in the linker's order.
pub(crate) fn all() -> impl Iterator<Item = &'static Variable> + Clone {
    PERCPU_VARIABLES.static_slice().iter().filter_map(Entry::get)
}
