//! The storage of a box.

use alloc::alloc::handle_alloc_error;
use alloc::boxed::Box;
use core::alloc::Layout;
use core::any::type_name;
use core::marker::PhantomData;

use super::error::BoxError;
use super::init::{self, Init};
use super::lock::Lock;
use super::slot::{Place, Slot};
use crate::backend::{self, heap};
use crate::cpu::id::{CpuId, cpus};
use crate::cpu::preempt_guard::PreemptGuard;
use crate::memory::{self, Area, Areas};
use crate::variable::storage::nesting::Run;
use crate::variable::storage::traits::{Storage, Whole, debug_as_name};
use crate::word::atomic::AtomicU32;
use crate::word::atomic::Ordering::Relaxed;
use crate::word::op::Route;

/// The storage of a [`PerCpuBox`](crate::PerCpuBox).
pub struct Boxed<T> {
    slot: Slot,
    /// With none, each value is all zeros.
    init: Option<Box<dyn Init<T>>>,
    _owns: PhantomData<T>,
}

// SAFETY: a shared reference lets any thread make a value that another drops, which `Send` allows.
// The accessors of `PerCpu` have their own bounds.
unsafe impl<T: Send> Sync for Boxed<T> {}

impl<T> Boxed<T> {
    /// How many fills of one copy a task may nest, after the first. A handler that interrupts the
    /// initialiser looks like recursion, so this is a few, or as many as a stack can afford.
    const MAX_NESTED: usize = if size_of::<T>() <= 16 << 10 { 7 } else { 1 };

    pub(crate) fn new(init: impl Init<T> + 'static) -> Result<Self, BoxError> {
        let init = init::try_box(init)?;
        // SAFETY: there is an initialiser.
        unsafe { Self::with_init(Some(init)) }
    }

    /// # Safety
    ///
    /// There is an initialiser, or zeros are a valid `T`.
    pub(crate) unsafe fn with_init(init: Option<Box<dyn Init<T>>>) -> Result<Self, BoxError> {
        let slot = Slot::new(Layout::new::<T>())?;
        // On an error or a panic from here on, `Drop` cleans up.
        let this = Self { slot, init, _owns: PhantomData };
        // An initialiser may cause new areas. Those are late ones, or this might never end.
        let last = cpus().last();
        for cpu in cpus().take_while(|&cpu| Some(cpu) <= last) {
            let place = this.slot.reserve(cpu.0)?;
            // SAFETY: a new slot is empty, and nobody else has it yet. Each arm leaves a `T`.
            unsafe {
                match &this.init {
                    Some(init) => init.write(cpu, place.value.cast()),
                    None => this.slot.clear(place),
                }
                place.mark_filled();
            }
        }
        Ok(this)
    }

    #[cold]
    #[inline(never)]
    fn fill_late(&self, area: Area) -> *mut u8 {
        let fill = || self.fill(area).unwrap_or_else(|layout| handle_alloc_error(layout));
        let (_fill, others) = LateFill::count(self.slot.late_fills());
        if others == 0 || !backend::kernel::is_started() || may_be_a_race(others) {
            return fill();
        }
        // Only a guard can tell whether the other fills are this task's.
        let run = Run::new([self.slot.specimen().addr(), area.index()], type_name::<T>());
        PreemptGuard::scope(|guard| run.nest(guard, Self::MAX_NESTED, fill))
    }

    /// Fills the copy of a late area, or gives the layout that could not be allocated.
    ///
    /// The initialiser works aside and outside the lock, so nobody waits for it. A handler or
    /// another thread may then get there first, and the extra value is dropped.
    fn fill(&self, area: Area) -> Result<*mut u8, Layout> {
        let place = self.slot.reserve(area).map_err(|_| self.slot.block_layout())?;
        let Some(init) = &self.init else {
            // SAFETY: zeros are a valid `T`, and `fill_once` keeps others out of the empty place.
            unsafe { fill_once(place, || self.slot.clear(place)) };
            return Ok(place.value);
        };
        // SAFETY: the initialiser leaves a `T` in the scratch memory, which is moved or dropped.
        init::with_scratch(|scratch: *mut T| unsafe {
            init.write(CpuId(area), scratch);
            if !fill_once(place, || scratch.copy_to_nonoverlapping(place.value.cast(), 1)) {
                scratch.drop_in_place();
            }
        })?;
        Ok(place.value)
    }

    /// Moves the value out of `area`, which is filled first if it has to be.
    pub(crate) fn take(&mut self, area: Area) -> T {
        let value = self.locate(area);
        self.slot.get(area).and_then(Place::take);
        // SAFETY: the place held a `T`, and is now marked as empty.
        unsafe { value.cast::<T>().read() }
    }
}

/// Whether to let an overlapping fill run unwatched. A kernel's allocator may sleep, which a guard
/// would forbid. Recursion raises the count without end, so it is still caught.
fn may_be_a_race(other_fills: u32) -> bool {
    cfg!(bare_metal)
        && !backend::kernel::has_guard()
        && (other_fills as usize) < 16 + cpus().count()
}

/// Fills `place` with `write`, unless it is filled. Tells whether it did.
///
/// # Safety
///
/// `write` leaves a value of the box's type in the place, and does not panic.
unsafe fn fill_once(place: Place, write: impl FnOnce()) -> bool {
    static FILLING: Lock = Lock::new();

    heap::without_handlers(|| {
        FILLING.with(|| {
            let is_empty = place.filled().is_none();
            if is_empty {
                write();
                // SAFETY: the caller says so.
                unsafe { place.mark_filled() };
            }
            is_empty
        })
    })
}

/// One in a box's count of late fills.
struct LateFill<'a>(&'a AtomicU32);

impl<'a> LateFill<'a> {
    /// Also gives how many others there are.
    fn count(fills: &'a AtomicU32) -> (Self, u32) {
        (Self(fills), fills.fetch_add(1, Relaxed))
    }
}

impl Drop for LateFill<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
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

    /// It gives up while a fill is under way, so the allocator that a fill calls can use it.
    #[inline]
    fn try_locate(&self, area: Area) -> Option<*mut u8> {
        self.find(area).or_else(|| {
            let (_fill, others) = LateFill::count(self.slot.late_fills());
            (others == 0).then(|| self.fill(area).ok())?
        })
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
