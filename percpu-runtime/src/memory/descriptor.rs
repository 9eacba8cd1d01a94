//! What the runtime knows about one static.

use core::alloc::Layout;
use core::{any, ptr};

use super::link_check;
use crate::word::atomic::AtomicU8;

/// Each copy of the library in a program has its own, and knows its variables by the address.
static THIS_RUNTIME: AtomicU8 = AtomicU8::new(0);

/// What `wanted_offset` is where the declaration asks for none.
const ANYWHERE: *const u8 = ptr::without_provenance(usize::MAX);

/// The description of one per-CPU static. [`variables`](crate::variables) lists them.
#[repr(C)]
pub struct Variable {
    /// It is first in each release, as other copies of the library read it.
    runtime: &'static AtomicU8,
    module_path: &'static str,
    name: &'static str,
    type_name: fn() -> &'static str,
    /// The initial value.
    pub(super) original: *const u8,
    pub(super) layout: Layout,
    /// The static's `placement::Place`.
    pub(super) place: *const (),
    /// It is a pointer, so that the linker can give it.
    wanted_offset: *const u8,
    _link_check: *const u8,
}

// SAFETY: a descriptor is immutable, and so is the initial value. A place is `Sync`.
unsafe impl Sync for Variable {}
// SAFETY: as above.
unsafe impl Send for Variable {}

impl Variable {
    /// Describes a static that is declared as a `T`, and whose copies are `C`s.
    pub(super) const fn new<T, C>(
        module_path: &'static str,
        name: &'static str,
        original: *const C,
        place: *const (),
    ) -> Self {
        Self {
            runtime: &THIS_RUNTIME,
            module_path,
            name,
            type_name: any::type_name::<T>,
            original: original.cast(),
            layout: Layout::new::<C>(),
            place,
            wanted_offset: ANYWHERE,
            _link_check: link_check::ANCHOR,
        }
    }

    #[doc(hidden)]
    #[expect(clippy::assertions_on_constants, reason = "it fails only where it is called")]
    pub const fn __at_offset(self, offset: *const u8) -> Self {
        assert!(
            cfg!(any(base_is_area, not(bare_metal), not(target_arch = "x86_64"))),
            "`offset` needs a GS base that is the area's address; \
             build with `--cfg percpu_base=\"area\"`, or the feature `base-area`"
        );
        Self { wanted_offset: offset, ..self }
    }

    #[cfg(base_is_area)]
    pub(super) fn wanted_offset(&self) -> Option<usize> {
        (self.wanted_offset != ANYWHERE).then(|| self.wanted_offset.addr())
    }

    /// The descriptor at `pointer`, unless it is null or another copy of the library made it.
    ///
    /// # Safety
    ///
    /// `pointer` is null, or leads to a static descriptor of some release.
    #[cfg(not(fallback))]
    pub(super) unsafe fn if_ours(pointer: *const Self) -> Option<&'static Self> {
        // SAFETY: each release has the first field, and ours has the rest.
        unsafe {
            let runtime = pointer.cast::<*const AtomicU8>().as_ref()?;
            ptr::eq(*runtime, &THIS_RUNTIME).then(|| &*pointer)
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
        self.layout.size()
    }

    /// Its alignment in each area.
    pub fn align(&self) -> usize {
        self.layout.align()
    }

    /// Whether the runtime keeps this variable for itself.
    pub(crate) fn is_internal(&self) -> bool {
        self.module_path == "percpu_runtime"
    }
}
