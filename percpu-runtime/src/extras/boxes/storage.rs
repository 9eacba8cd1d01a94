//! The storage of a box: a slot, and the way to make its values.

use alloc::alloc::{alloc, handle_alloc_error};
use alloc::boxed::Box;
use core::alloc::Layout;
use core::any::type_name;
use core::fmt;
use core::marker::PhantomData;
use core::mem::{self, MaybeUninit};

use super::heap::BoxError;
use super::slot::Slot;
use crate::api::cpus::cpus;
use crate::api::per_cpu::Value;
use crate::backend;
use crate::layout::area::{Area, CpuId};
use crate::layout::storage::{Route, Storage, Whole};
use crate::layout::table::{self, Areas};
use crate::word::recursion::{Recursion, refuse_reentry};

/// Writes a CPU's value through a pointer, so that a large one passes over the stack at most once.
type Init<'a> = dyn Fn(CpuId, *mut u8) + Send + Sync + 'a;

/// Room on the stack for a small value. A larger one is made in place.
#[repr(align(128))]
struct Scratch(#[expect(dead_code, reason = "it is used through a pointer")] [u8; 512]);

/// The storage of a [`PerCpuBox`](crate::PerCpuBox).
#[repr(C)]
pub struct Boxed<T: Value + ?Sized> {
    /// It is first, for the reason that its route is.
    slot: Slot,
    /// With none, each value starts as zeros.
    init: Option<Box<Init<'static>>>,
    /// The number of elements, if `T` is a slice.
    len: usize,
    _owns: PhantomData<T>,
}

// SAFETY: a shared reference lets any thread make a value that another drops, which `Send` allows.
// The accessors of `PerCpu` have their own bounds.
unsafe impl<T: Send + Value + ?Sized> Sync for Boxed<T> {}

impl<T: Value + ?Sized> Boxed<T> {
    /// A box that has no copy yet. Each is made as zeros on its first use.
    ///
    /// # Safety
    ///
    /// Zeros are a valid `T`, unless the caller gives the box an initialiser.
    pub(crate) unsafe fn empty(len: usize) -> Result<Self, BoxError> {
        crate::layout::link::note_maker_of_boxes();
        // A program may make its values, and then close a sandbox that start-up would not pass.
        backend::start();
        let slot = Slot::new(T::__layout(len).ok_or(BoxError::TooLarge)?)?;
        Ok(Self { slot, init: None, len, _owns: PhantomData })
    }

    fn layout(&self) -> Layout {
        T::__layout(self.len).expect("the box was made with this layout")
    }

    /// Makes the copies of a new box. On an error or a panic, its drop cleans up.
    pub(super) fn filled(self) -> Result<Self, BoxError> {
        let layout = self.layout();
        // An initialiser may cause new areas. Those are late ones, or this might never end.
        let last = cpus().last();
        for cpu in cpus().take_while(|&cpu| Some(cpu) <= last) {
            let place = self.slot.reserve(cpu.0)?;
            if let Some(init) = &self.init {
                place.mark_dirty();
                if cfg!(may_read_padding) && fits_scratch(layout) {
                    let mut scratch = MaybeUninit::<Scratch>::zeroed();
                    init(cpu, scratch.as_mut_ptr().cast());
                    // SAFETY: a new slot holds zeros, and nobody else has it yet.
                    unsafe { place.copy_from(scratch.as_ptr().cast(), layout.size()) };
                } else {
                    init(cpu, place.value);
                }
            }
            // SAFETY: the initialiser has left a `T`, or else zeros are one.
            unsafe { place.mark_filled() };
        }
        Ok(self)
    }

    #[inline]
    fn typed(&self, value: *mut u8) -> *mut T {
        T::__at(value, self.len)
    }

    /// Records a call that makes a late copy, and panics if the task's calls would never end.
    fn enter_fill(&self) -> Fill<'_> {
        let call = Fill(self.slot.fills());
        let depth = backend::enter(call.0);
        // A handler that interrupts the initialiser looks like recursion. So a few calls may nest,
        // or as many as a stack can afford. One copy's initialiser may also need each other copy.
        let handlers = if self.layout().size() <= 16 << 10 { 7 } else { 1 };
        if depth > handlers {
            let unmade = table::areas().filter(|&area| self.find(area).is_none()).count() as u32;
            let deepest = (handlers + unmade.max(1)).min(Recursion::LONGEST - 2);
            if depth > deepest {
                refuse_reentry(type_name::<T>(), depth > deepest + 1);
            }
        }
        call
    }

    /// Makes a copy on its first use.
    #[cold]
    #[inline(never)]
    fn fill_late(&self, area: Area) -> *mut u8 {
        let layout = self.layout();
        // Only a call that may run the initialiser or the allocator can recurse.
        let may_recurse = self.init.is_some() || cfg!(bare_metal);
        let _call = may_recurse.then(|| self.enter_fill());
        let Some(init) = &self.init else {
            let place = self.slot.reserve(area).unwrap_or_else(|_| handle_alloc_error(layout));
            // SAFETY: the place holds zeros, which are a `T`, or what was made of those.
            unsafe { place.mark_filled() };
            return place.value;
        };

        // A small value is made aside, so that others hardly ever wait for the place.
        let mut scratch = MaybeUninit::<Scratch>::zeroed();
        let make = |value| init(CpuId(area), value);
        let mut made =
            fits_scratch(layout).then(|| scratch.as_mut_ptr().cast()).inspect(|&value| make(value));
        // SAFETY: the initialiser leaves a `T`. One that is left over is ours alone.
        unsafe {
            let copy = self.slot.fill(area, layout, &mut made, &make);
            made.inspect(|&extra| self.typed(extra).drop_in_place());
            copy.unwrap_or_else(|_| handle_alloc_error(layout))
        }
    }
}

impl<T> Boxed<T> {
    /// # Safety
    ///
    /// Each time that `init` returns, it has left a valid `T` at the pointer. It borrows nothing.
    pub(super) unsafe fn new(init: impl Fn(CpuId, *mut T) + Send + Sync) -> Result<Self, BoxError> {
        let init: Box<Init<'_>> = try_box(move |cpu, value: *mut u8| init(cpu, value.cast()))?;
        // SAFETY: the box gets an initialiser before any use.
        let mut this = unsafe { Self::empty(0) }?;
        // SAFETY: the closure borrows nothing. Its type only names `T`, which outlives the box.
        this.init = Some(unsafe { mem::transmute::<Box<Init<'_>>, Box<Init<'static>>>(init) });
        this.filled()
    }

    /// Moves the value out of `area`, where it is made first if it has to be.
    pub(super) fn take(&mut self, area: Area) -> T {
        let value = self.locate(area);
        self.slot.find(area).inspect(|place| place.mark_dirty());
        // SAFETY: the place held a `T`, and is now marked as holding none.
        unsafe { value.cast::<T>().read() }
    }

    /// Makes `value` the copy in `area`, unless that is there, and tells whether it now is.
    ///
    /// It never waits, recurses or fails, so the allocator that it calls may use the same box.
    #[cfg(target_has_atomic = "64")]
    pub(crate) fn try_insert(&self, area: Area, value: T) -> bool {
        let place = self.slot.place(area).or_else(|| {
            let _call = (self.slot.fills().depth() == 0).then(|| self.enter_fill())?;
            self.slot.reserve(area).ok()
        });
        // SAFETY: the box holds `T`s.
        place.inspect(|place| unsafe { place.try_write(value) });
        self.find(area).is_some()
    }
}

#[inline]
fn fits_scratch(layout: Layout) -> bool {
    layout.size() <= size_of::<Scratch>() && layout.align() <= align_of::<Scratch>()
}

/// One call that makes a late copy.
struct Fill<'a>(&'a Recursion);

impl Drop for Fill<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.leave();
    }
}

impl<T: Value + ?Sized> Drop for Boxed<T> {
    fn drop(&mut self) {
        /// Goes on with the other values, and frees the slot, even if one of them panics.
        struct Rest<'a, T: Value + ?Sized>(&'a Boxed<T>, Areas);

        impl<T: Value + ?Sized> Rest<'_, T> {
            fn drop_values(&mut self) {
                while let Some(area) = mem::needs_drop::<T>().then(|| self.1.next()).flatten() {
                    // SAFETY: the place holds a `T`, and each area comes once.
                    self.0
                        .find(area)
                        .inspect(|&value| unsafe { self.0.typed(value).drop_in_place() });
                }
            }
        }

        impl<T: Value + ?Sized> Drop for Rest<'_, T> {
            fn drop(&mut self) {
                self.drop_values();
                // SAFETY: the box made the slot with this layout, and was its only user.
                unsafe { self.0.slot.free(self.0.layout()) };
            }
        }

        Rest(self, table::areas()).drop_values();
    }
}

// SAFETY: the slot gives each area its own place for a `T`, and only filled ones are handed out.
unsafe impl<T: Value + ?Sized> Whole for Boxed<T> {
    #[inline(always)]
    fn find(&self, area: Area) -> Option<*mut u8> {
        self.slot.find(area).map(|place| place.value)
    }

    #[cfg(not(bare_metal))]
    #[inline(always)]
    fn find_without_call(&self, area: Area) -> Option<*mut u8> {
        self.slot.place(area).filter(|place| place.is_filled()).map(|place| place.value)
    }

    #[inline(always)]
    fn locate(&self, area: Area) -> *mut u8 {
        self.find(area).unwrap_or_else(|| self.fill_late(area))
    }

    #[inline(always)]
    fn route(&self) -> Route {
        self.slot.route()
    }

    #[inline(always)]
    fn specimen(&self) -> *const u8 {
        self.slot.value_in_ledger.as_ptr()
    }

    #[inline(always)]
    fn starts_as_zeros(&self) -> bool {
        self.init.is_none()
    }

    #[inline(always)]
    fn slice_len(&self) -> usize {
        self.len
    }
}

impl<T: Value + ?Sized> Storage for Boxed<T> {}

impl<T: Value + ?Sized> fmt::Debug for Boxed<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Boxed").finish_non_exhaustive()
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
