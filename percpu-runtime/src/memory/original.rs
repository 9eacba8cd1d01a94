//! A static itself, which is copied and never used.

use core::cell::UnsafeCell;
use core::mem::offset_of;

use super::descriptor::Variable;
use super::placement::Place;

/// An initial value, and the way to its copies. Each is a registered static.
#[repr(C)]
pub(crate) struct Original<T> {
    /// The cell keeps the compiler from folding or merging a static that it never sees written.
    value: UnsafeCell<T>,
    place: Place,
}

// SAFETY: the value is only ever copied. Whoever hands out a copy has its own bounds.
unsafe impl<T> Sync for Original<T> {}

impl<T> Original<T> {
    /// # Safety
    ///
    /// The result is a static in the template, which the registered `variable` describes. `value`
    /// is a constant.
    pub(crate) const unsafe fn new(value: T, variable: &'static Variable) -> Self {
        Self { value: UnsafeCell::new(value), place: Place::new(variable) }
    }

    /// The descriptor of the static at `this`, which is declared as a `D`.
    pub(crate) const fn describe<D>(
        this: *const Self,
        module_path: &'static str,
        name: &'static str,
    ) -> Variable {
        let place = this.wrapping_byte_add(offset_of!(Self, place));
        Variable::new::<D, T>(module_path, name, this.cast(), place.cast())
    }

    /// Memory with the layout of a copy.
    #[inline(always)]
    pub(crate) fn specimen(&self) -> *const u8 {
        self.value.get().cast()
    }

    /// What assembly adds to a base to reach the copy.
    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        self.place.address(self.specimen())
    }

    /// The copy in the area with this base.
    #[inline(always)]
    pub(super) fn copy(&self, base: *mut u8) -> *mut T {
        self.place.copy(self.specimen(), base).cast()
    }
}

/// Declares a per-CPU static for the runtime's own use, to be reached through `Area::get`.
macro_rules! runtime_variable {
    ($(#[$attr:meta])* $vis:vis static $name:ident: $ty:ty = $init:expr;) => {
        $crate::__percpu_in_template! {
            $(#[$attr])*
            $vis static $name: $crate::memory::Original<$ty> = {
                use $crate::memory::Original;

                $crate::__percpu_register! {
                    VARIABLE = Original::describe::<$ty>(&$name, "percpu_runtime", stringify!($name))
                }
                let value: $ty = const { $init };
                // SAFETY: the two macros put it in the template and register it.
                unsafe { Original::new(value, &VARIABLE) }
            };
        }
    };
}
pub(crate) use runtime_variable;
