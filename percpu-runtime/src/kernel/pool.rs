//! Memory for areas, before there is an allocator.

use core::cell::UnsafeCell;
use core::fmt;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use crate::backend::{StartError, kernel as backend};
use crate::memory::template;
use crate::word::atomic::{AtomicBool, AtomicUsize, Ordering};

/// `BYTES` of the kernel's zeroed data, from which areas are cut.
///
/// Only the linker knows an area's size. If the pool is too small, the error says what it must be.
///
/// ```no_run
/// use percpu_runtime::kernel::{self, AreaPool};
///
/// static POOL: AreaPool<{ 64 << 10 }> = AreaPool::new();
///
/// POOL.add_areas(0, &[0, 1, 2, 3])?;
/// // SAFETY: interrupts are masked, and the terms of `Kernel` hold.
/// unsafe { kernel::start_cpu(0) }?;
/// # Ok::<(), kernel::StartError>(())
/// ```
// With a page's alignment, the size that is needed does not depend on where the pool lands. A small
// core cannot spare that much.
#[repr(C, align(128))]
#[cfg_attr(target_has_atomic = "ptr", repr(align(4096)))]
pub struct AreaPool<const BYTES: usize> {
    memory: UnsafeCell<MaybeUninit<[u8; BYTES]>>,
    used: AtomicUsize,
}

// SAFETY: each part of the memory is given away once.
unsafe impl<const BYTES: usize> Sync for AreaPool<BYTES> {}

impl<const BYTES: usize> AreaPool<BYTES> {
    /// An unused pool.
    #[expect(clippy::new_without_default, reason = "only a static one is of use")]
    pub const fn new() -> Self {
        Self { memory: UnsafeCell::new(MaybeUninit::uninit()), used: AtomicUsize::new(0) }
    }

    /// As [`kernel::add_areas`](super::add_areas), with memory from the pool. CPUs may call it at
    /// once, but a handler must not interrupt one call with another.
    ///
    /// # Errors
    ///
    /// As for that. [`StartError::TooSmall`] has the least `BYTES` that would do for all the areas
    /// that have been asked of the pool.
    pub fn add_areas(&'static self, first: usize, hardware_ids: &[u64]) -> Result<(), StartError> {
        static IS_ADDING: AtomicBool = AtomicBool::new(false);

        while IS_ADDING.swap(true, Ordering::Acquire) {
            core::hint::spin_loop();
        }
        let outcome = self.cut(first, hardware_ids);
        IS_ADDING.store(false, Ordering::Release);
        outcome
    }

    fn cut(&'static self, first: usize, hardware_ids: &[u64]) -> Result<(), StartError> {
        let (layout, memory) =
            (template::extent().layout(), NonNull::from(&self.memory).cast::<u8>());
        let address = memory.addr().get();
        let start = (address + self.used.load(Ordering::Relaxed)).next_multiple_of(layout.align())
            - address;
        let end = start.saturating_add(layout.size().saturating_mul(hardware_ids.len()));
        if end > BYTES {
            return Err(StartError::TooSmall { needed: end, given: BYTES });
        }
        // SAFETY: the piece lies in the pool, which lives for ever, and is given away only here.
        // The lock keeps other pools' callers out, and `add_areas` has that as a term for its own.
        unsafe {
            let piece = NonNull::slice_from_raw_parts(memory.add(start), end - start);
            backend::add_areas(first, hardware_ids, piece)?;
        }
        self.used.store(end, Ordering::Relaxed);
        Ok(())
    }
}

impl<const BYTES: usize> fmt::Debug for AreaPool<BYTES> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AreaPool").field("bytes", &BYTES).field("used", &self.used).finish()
    }
}
