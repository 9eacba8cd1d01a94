//! The storage of a lazy static.

use core::any::type_name;
use core::cell::UnsafeCell;
use core::mem::MaybeUninit;
use core::ptr;

use super::alignment::Aligned;
use super::nesting::Run;
use super::once::Once;
use super::traits::{InTemplate, Storage, Whole, debug_as_name};
use crate::cpu::irq_guard::IrqGuard;
use crate::memory::{Area, Original, Variable};
use crate::word::op::Route;

/// The storage of a `#[per_cpu(lazy)]` static: the initialiser runs once for each copy.
///
/// It runs inside an [`IrqGuard`], on the thread that first uses the copy. That is the copy's
/// owner, unless `remote`, `iter` or `sum` gets there first; `try_remote` and `Debug` run no
/// initialiser. Others that need the copy meanwhile wait. If the initialiser panics, the next use
/// runs it again. Values are never dropped.
///
/// An NMI or signal handler must not be the first to use a copy, and cannot tell whether it would
/// be. So lazy variables are not for those handlers.
///
/// The value passes over the stack once. A large one is better in a plain static, where zeros take
/// no memory until they are written, or in a `PerCpuBox`, which can make it in place.
///
/// # Panics
///
/// A use of a copy that is not yet there panics:
///
/// - inside the variable's own initialiser;
/// - if it would wait for an initialiser that is waiting for this task's, in a cycle;
/// - in a forked child, if another thread was initialising the copy at the fork.
#[repr(transparent)]
pub struct Lazy<T, A = ()>(Original<Aligned<LazyCopy<T>, A>>);

/// `once` guards the one write of the value. One that is `Sync` but not `Send` stays in place, and
/// is never dropped.
#[repr(C)]
pub struct LazyCopy<T> {
    value: UnsafeCell<MaybeUninit<T>>,
    init: fn() -> T,
    once: Once,
}

impl<T, A> Lazy<T, A> {
    /// # Safety
    ///
    /// As for [`Original::new`].
    pub(crate) const unsafe fn new(init: fn() -> T, variable: &'static Variable) -> Self {
        let copy =
            LazyCopy { value: UnsafeCell::new(MaybeUninit::uninit()), init, once: Once::new() };
        // SAFETY: the terms are the same.
        Self(unsafe { Original::new(Aligned::new(copy), variable) })
    }

    #[inline(always)]
    fn copy(&self, area: Area) -> &LazyCopy<T> {
        // SAFETY: `self` is a registered static, so each area has a copy of it.
        unsafe { &(*area.copy(&self.0)).value }
    }

    #[cold]
    #[inline(never)]
    fn initialise(&self, area: Area) -> *mut u8 {
        let copy = self.copy(area);
        let value = copy.value.get().cast::<T>();
        // SAFETY: `once` lets one task write the value, and none read it until then.
        let fill = || unsafe { value.write((copy.init)()) };
        // Any copy counts as re-entry, so that the outcome does not depend on the CPU.
        let run = Run::new([ptr::from_ref(self).addr(), 0], type_name::<T>());
        IrqGuard::scope(|guard| {
            // SAFETY: an area's copy of a static is never freed.
            let once =
                || unsafe { &*ptr::from_ref(&copy.once) }.call(guard, type_name::<T>(), &fill);
            run.nest(guard, 1, once);
        });
        value.cast()
    }
}

// SAFETY: each area has a copy of the static, and its value is handed out only once it is ready.
unsafe impl<T, A> Whole for Lazy<T, A> {
    #[inline(always)]
    fn find(&self, area: Area) -> Option<*mut u8> {
        let copy = self.copy(area);
        copy.once.is_done().then(|| copy.value.get().cast())
    }

    #[inline(always)]
    fn locate(&self, area: Area) -> *mut u8 {
        self.find(area).unwrap_or_else(|| self.initialise(area))
    }

    #[inline(always)]
    fn route(&self) -> Option<Route> {
        None
    }

    #[inline(always)]
    fn specimen(&self) -> *const u8 {
        self.0.specimen()
    }
}

impl<T, A> Storage for Lazy<T, A> {}
// SAFETY: it is transparent.
unsafe impl<T, A> InTemplate for Lazy<T, A> {
    type Copy = Aligned<LazyCopy<T>, A>;
}
debug_as_name!(LazyCopy<T>);
debug_as_name!(Lazy<T, A>);
