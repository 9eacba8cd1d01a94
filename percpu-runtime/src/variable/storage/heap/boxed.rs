//! The storage of a box.

use alloc::alloc::{alloc, handle_alloc_error};
use alloc::boxed::Box;
use core::alloc::Layout;
use core::marker::PhantomData;

use super::error::BoxError;
use super::lock::Lock;
use super::slot::{self, Slot};
use crate::backend::heap;
use crate::cpu::id::{CpuId, cpus};
use crate::memory::{self, Area, Areas};
use crate::variable::storage::traits::{Storage, Whole, debug_as_name};
use crate::word::op::Route;

/// The storage of a [`PerCpuBox`](crate::PerCpuBox).
pub struct Boxed<T> {
    slot: Slot,
    init: Box<dyn Fn(CpuId) -> T + Send + Sync>,
    _owns: PhantomData<T>,
}

// SAFETY: a shared reference lets any thread make a value that another drops, which `Send` allows.
// The accessors of `PerCpu` have their own bounds.
unsafe impl<T: Send> Sync for Boxed<T> {}

impl<T> Boxed<T> {
    pub(crate) fn new(init: impl Fn(CpuId) -> T + Send + Sync + 'static) -> Result<Self, BoxError> {
        let slot = Slot::new(Layout::new::<T>())?;
        // On an error or a panic from here on, `Drop` cleans up.
        let this = Self { slot, init: try_box(init)?, _owns: PhantomData };
        for cpu in cpus() {
            let place = this.slot.reserve(cpu.0)?;
            let value = (this.init)(cpu);
            // SAFETY: a new slot is empty, and nobody else has it yet.
            unsafe { place.fill(value) };
        }
        Ok(this)
    }

    /// Fills the copy of a late area.
    ///
    /// The initialiser runs outside the lock, so nobody waits for it. A handler or another thread
    /// may then get there first, and the extra value is dropped.
    #[cold]
    #[inline(never)]
    fn fill_late(&self, area: Area) -> *mut u8 {
        static FILLING: Lock = Lock::new();

        let place = self.slot.reserve(area);
        let place = place.unwrap_or_else(|_| handle_alloc_error(self.slot.block_layout()));
        let mut value = Some((self.init)(CpuId(area)));
        heap::without_handlers(|| {
            FILLING.with(|| {
                if let Some(value) = value.take_if(|_| place.filled().is_none()) {
                    // SAFETY: the place is empty, and the lock keeps others from filling it.
                    unsafe { place.fill(value) };
                }
            });
        });
        place.value
    }

    /// Moves the value out of `area`, which is filled first if it has to be.
    pub(crate) fn take(&mut self, area: Area) -> T {
        let value = self.locate(area);
        self.slot.get(area).and_then(slot::Place::take);
        // SAFETY: the place held a `T`, and is now marked as empty.
        unsafe { value.cast::<T>().read() }
    }
}

/// `Box::new` ends the process when it fails.
fn try_box<F>(value: F) -> Result<Box<F>, BoxError> {
    if size_of::<F>() == 0 {
        return Ok(Box::new(value));
    }
    // SAFETY: the size is not zero.
    let memory = unsafe { alloc(Layout::new::<F>()) }.cast::<F>();
    if memory.is_null() {
        return Err(BoxError::OutOfMemory);
    }
    // SAFETY: the global allocator gave this memory for an `F`.
    unsafe {
        memory.write(value);
        Ok(Box::from_raw(memory))
    }
}

impl<T> Drop for Boxed<T> {
    fn drop(&mut self) {
        /// Goes on with the other values if one of them panics.
        struct Rest<'a, T>(&'a Boxed<T>, Areas);

        impl<T> Rest<'_, T> {
            fn drop_values(&mut self) {
                for value in self.1.by_ref().filter_map(|area| self.0.slot.get(area)?.take()) {
                    // SAFETY: the place held a `T`, and is now marked as empty.
                    unsafe { value.cast::<T>().drop_in_place() };
                }
            }
        }

        impl<T> Drop for Rest<'_, T> {
            fn drop(&mut self) {
                self.drop_values();
            }
        }

        if core::mem::needs_drop::<T>() {
            Rest(self, memory::areas()).drop_values();
        }
    }
}

// SAFETY: the slot gives each area its own place for a `T`, and only filled ones are handed out.
unsafe impl<T> Whole for Boxed<T> {
    #[inline(always)]
    fn find(&self, area: Area) -> Option<*mut u8> {
        self.slot.get(area)?.filled()
    }

    #[inline(always)]
    fn locate(&self, area: Area) -> *mut u8 {
        self.find(area).unwrap_or_else(|| self.fill_late(area))
    }

    #[inline(always)]
    fn route(&self) -> Option<Route> {
        Some(self.slot.route())
    }

    #[inline(always)]
    fn specimen(&self) -> *const u8 {
        self.slot.specimen()
    }
}

impl<T> Storage for Boxed<T> {}
debug_as_name!(Boxed<T>);
