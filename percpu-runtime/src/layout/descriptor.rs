//! What the runtime knows about one static.

use core::alloc::Layout;
use core::any;

use super::link;
use crate::word::atomic::AtomicU8;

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
    /// The static's `Placement`.
    pub(super) placement: *const (),
    /// What `#[per_cpu(offset = ..)]` asks for. It is a pointer, so that the linker can give it.
    pub(super) wanted_offset: Option<*const u8>,
    _anchor: *const u8,
}

// SAFETY: a descriptor is immutable, and so is the initial value. A placement is `Sync`.
unsafe impl Sync for Variable {}
// SAFETY: it owns nothing, and all that it points at is static and may be shared.
unsafe impl Send for Variable {}

impl Variable {
    /// Describes a static that is declared as a `T`, and whose copies are `C`s.
    pub(super) const fn new<T, C>(
        module_path: &'static str,
        name: &'static str,
        original: *const C,
        placement: *const (),
    ) -> Self {
        Self {
            runtime: &link::THIS_RUNTIME,
            module_path,
            name,
            type_name: any::type_name::<T>,
            original: original.cast(),
            layout: Layout::new::<C>(),
            placement,
            wanted_offset: None,
            _anchor: link::ANCHOR,
        }
    }

    #[doc(hidden)]
    #[expect(clippy::assertions_on_constants, reason = "it fails only where it is called")]
    pub const fn __at_offset<T>(self, offset: *const T) -> Self {
        /// It is generic, so that it is compiled with the declaration that points at it.
        fn warn<T>(_: &T) {
            warn_in_build!(
                true,
                "`offset` has no effect in this build; only percpu_base=area and \
                 percpu_base=kernel arrange the statics, so put it under `cfg_attr`"
            );
        }

        assert!(
            cfg!(any(arranged, not(bare_metal), not(target_arch = "x86_64"))),
            "`offset` needs a GS base that is the area's address; \
             build with `--cfg percpu_base=\"area\"`, or the feature `base-area`"
        );
        let offset = if cfg!(arranged) { offset.cast() } else { warn::<T> as *const u8 };
        Self { wanted_offset: Some(offset), ..self }
    }

    /// The name of the static.
    #[inline]
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The path of the module that declares it.
    #[inline]
    pub fn module_path(&self) -> &'static str {
        self.module_path
    }

    /// Its declared type, as [`core::any::type_name`] spells it.
    #[inline]
    pub fn type_name(&self) -> &'static str {
        (self.type_name)()
    }

    /// The bytes that it takes in each area, with what its options add.
    #[inline]
    pub fn size(&self) -> usize {
        self.layout.size()
    }

    /// Its alignment in each area.
    #[inline]
    pub fn align(&self) -> usize {
        self.layout.align()
    }

    /// Whether the runtime keeps this variable for itself.
    #[inline]
    pub(crate) fn is_internal(&self) -> bool {
        self.module_path == "percpu_runtime"
    }
}
