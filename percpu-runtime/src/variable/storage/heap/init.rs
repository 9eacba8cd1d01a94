//! The ways to make a box's values. Each writes through a pointer, so that a large value passes
//! over the stack at most once, even without optimisation.

use alloc::alloc::alloc;
use alloc::boxed::Box;
use core::alloc::Layout;
use core::mem::{self, MaybeUninit};
use core::ptr;

use super::error::BoxError;
use crate::backend::heap;
use crate::cpu::id::CpuId;

/// # Safety
///
/// If `write` returns, it has left a valid `T`.
pub(crate) unsafe trait Init<T>: Send + Sync {
    /// # Safety
    ///
    /// `place` is memory for a `T`, which nothing else uses meanwhile.
    unsafe fn write(&self, cpu: CpuId, place: *mut T);
}

pub(crate) struct ByValue<F>(pub(crate) F);

// SAFETY: it writes a whole value.
unsafe impl<T, F: Fn(CpuId) -> T + Send + Sync> Init<T> for ByValue<F> {
    unsafe fn write(&self, cpu: CpuId, place: *mut T) {
        // SAFETY: the caller gives the place.
        unsafe { place.write((self.0)(cpu)) };
    }
}

pub(crate) struct ByElement<F>(pub(crate) F);

// SAFETY: it writes each element.
unsafe impl<E, const N: usize, F> Init<[E; N]> for ByElement<F>
where
    F: Fn(CpuId, usize) -> E + Send + Sync,
{
    unsafe fn write(&self, cpu: CpuId, place: *mut [E; N]) {
        /// Drops the elements made so far, if the next one panics.
        struct Made<E>(*mut E, usize);

        impl<E> Drop for Made<E> {
            fn drop(&mut self) {
                // SAFETY: that many elements have been written, and nothing else owns them.
                unsafe { ptr::slice_from_raw_parts_mut(self.0, self.1).drop_in_place() };
            }
        }

        let mut made = Made(place.cast::<E>(), 0);
        for index in 0..N {
            // SAFETY: the caller gives the place, which has `N` elements.
            unsafe { made.0.add(index).write((self.0)(cpu, index)) };
            made.1 += 1;
        }
        mem::forget(made);
    }
}

pub(crate) struct InPlace<F>(F);

impl<F> InPlace<F> {
    /// # Safety
    ///
    /// Each time that `init` returns, it has left a valid value.
    pub(crate) unsafe fn new(init: F) -> Self {
        Self(init)
    }
}

// SAFETY: those are the terms of `new`.
unsafe impl<T, F: Fn(CpuId, &mut MaybeUninit<T>) + Send + Sync> Init<T> for InPlace<F> {
    unsafe fn write(&self, cpu: CpuId, place: *mut T) {
        // SAFETY: the caller gives the place.
        (self.0)(cpu, unsafe { &mut *place.cast() });
    }
}

/// Calls `f` with memory for a `T`, or gives the layout that could not be allocated.
pub(super) fn with_scratch<T>(f: impl FnOnce(*mut T)) -> Result<(), Layout> {
    /// It has a frame of its own, which a large `T` never enters.
    #[inline(never)]
    fn on_stack<T>(f: impl FnOnce(*mut T)) {
        f(MaybeUninit::uninit().as_mut_ptr());
    }

    struct Scratch(*mut u8, Layout);

    impl Drop for Scratch {
        fn drop(&mut self) {
            // SAFETY: it was allocated with this layout, and `f` has ended.
            unsafe { heap::free(self.0, self.1) };
        }
    }

    let layout = Layout::new::<T>();
    if layout.size() <= 1024 {
        on_stack(f);
    } else {
        let scratch = Scratch(heap::allocate(layout).ok_or(layout)?.as_ptr(), layout);
        f(scratch.0.cast());
    }
    Ok(())
}

/// `Box::new` ends the process when it fails.
pub(super) fn try_box<F>(value: F) -> Result<Box<F>, BoxError> {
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
