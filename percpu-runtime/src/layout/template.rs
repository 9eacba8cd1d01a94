//! The template: the statics themselves, which hold the initial values.
//!
//! Its bounds come from the registry, so no linker script or boundary symbol is needed.

use core::alloc::Layout;
use core::cell::UnsafeCell;
use core::fmt;
use core::mem::offset_of;
use core::ops::Range;
use core::ptr::NonNull;

use super::CACHE_LINE;
use super::descriptor::Variable;
use super::placement::{self, Placement};
use crate::word::atomic::{AtomicUsize, Ordering};

/// An initial value, and the way to its copies. Each is a registered static.
#[repr(C)]
pub(crate) struct Original<T> {
    /// The cell keeps the compiler from folding or merging a static that it never sees written.
    value: UnsafeCell<T>,
    placement: Placement,
}

// SAFETY: the value is only ever copied. Whoever hands out a copy has its own bounds.
unsafe impl<T> Sync for Original<T> {}

impl<T> Original<T> {
    /// # Safety
    ///
    /// The result is a static in the template, which the registered `variable` describes. `value`
    /// is a constant.
    pub(crate) const unsafe fn new(value: T, variable: &'static Variable) -> Self {
        Self { value: UnsafeCell::new(value), placement: Placement::new(variable) }
    }

    /// The descriptor of the static at `this`, which is declared as a `D`.
    pub(crate) const fn describe<D>(
        this: *const Self,
        module_path: &'static str,
        name: &'static str,
    ) -> Variable {
        let placement = this.wrapping_byte_add(offset_of!(Self, placement));
        Variable::new::<D, T>(module_path, name, this.cast(), placement.cast())
    }

    /// The initial value, which has the layout of a copy.
    #[inline(always)]
    pub(crate) fn specimen(&self) -> *const u8 {
        self.value.get().cast()
    }

    /// What assembly adds to the base register, or to a base in a process, to reach the copy.
    #[inline(always)]
    pub(crate) fn address(&self) -> usize {
        self.placement.address(self.specimen())
    }

    /// The copy in the area with this base.
    #[inline(always)]
    pub(super) fn copy(&self, base: *mut u8) -> *mut T {
        self.placement.copy(self.specimen(), base).cast()
    }
}

/// Declares a per-CPU static for the runtime's own use, to be reached through `Area::get`. A module
/// has at most one.
macro_rules! runtime_variable {
    ($(#[$attr:meta])* $vis:vis static $name:ident: $ty:ty = $init:expr;) => {
        $crate::__percpu_in_template! {
            $(#[$attr])*
            $vis static $name: $crate::layout::template::Original<$ty> = {
                let value: $ty = const { $init };
                // SAFETY: this macro puts it in the template and registers it.
                unsafe { $crate::layout::template::Original::new(value, &DESCRIPTOR) }
            };
        }
        $crate::__percpu_register! {
            DESCRIPTOR = $crate::layout::template::Original::describe::<$ty>(
                &$name,
                "percpu_runtime",
                stringify!($name),
            )
        }
        protect!($name, DESCRIPTOR);
    };
}
pub(crate) use runtime_variable;

/// The bytes that an area covers, counted from its base.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    /// A multiple of `align`, so that a copy is aligned as its original is.
    pub(crate) start: usize,
    end: usize,
    align: usize,
}

impl Extent {
    /// Covers each range of addresses, given with its alignment.
    fn covering(variables: impl Iterator<Item = (Range<usize>, usize)>) -> Self {
        let start = if placement::STARTS_AT_BASE { 0 } else { usize::MAX };
        let mut all = Self { start, end: 0, align: 1 };
        for (bytes, align) in variables {
            all.start = all.start.min(bytes.start);
            all.end = all.end.max(bytes.end);
            all.align = all.align.max(align);
        }
        all.start -= all.start % all.align;
        all
    }

    /// The memory that one area needs.
    #[inline]
    pub(crate) fn layout(self) -> Layout {
        Layout::from_size_align(self.end - self.start, self.align.max(CACHE_LINE))
            .expect("the template fits in the address space")
            .pad_to_align()
    }
}

protect!(extent);

/// The extent of the template. The first call settles where each copy is.
pub(crate) fn extent() -> Extent {
    static START: AtomicUsize = AtomicUsize::new(0);
    static END: AtomicUsize = AtomicUsize::new(0);
    static ALIGN: AtomicUsize = AtomicUsize::new(0);

    // Racing callers store the same values, so none has to wait.
    if ALIGN.load(Ordering::Acquire) == 0 {
        placement::arrange();
        let extent = Extent::covering(placement::variables().map(|variable| {
            let start = placement::past_base(variable);
            (start..start + variable.size(), variable.align())
        }));
        START.store(extent.start, Ordering::Relaxed);
        END.store(extent.end, Ordering::Relaxed);
        ALIGN.store(extent.align, Ordering::Release);
    }
    Extent {
        start: START.load(Ordering::Relaxed),
        end: END.load(Ordering::Relaxed),
        align: ALIGN.load(Ordering::Relaxed),
    }
}

impl Variable {
    /// Its distance from the start of each area. It is 0 on the fallback, where each copy has
    /// memory of its own.
    #[inline]
    pub fn offset(&self) -> usize {
        let start = extent().start;
        placement::past_base(self) - start
    }
}

impl fmt::Debug for Variable {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Variable")
            .field("module_path", &self.module_path())
            .field("name", &self.name())
            .field("type_name", &self.type_name())
            .field("offset", &self.offset())
            .field("size", &self.size())
            .field("align", &self.align())
            .finish()
    }
}

/// Makes `count` copies of the template, `stride` bytes apart. It reads the template once.
///
/// It leaves alone the lines that [`is_zero`] finds, so that their pages stay with the system until
/// they are written. Padding between variables is not read.
///
/// # Safety
///
/// Each copy's memory has the layout of [`extent`], and the caller may write it. In a process it
/// holds zeros.
#[inline]
pub(crate) unsafe fn copy_to(memory: NonNull<u8>, stride: usize, count: usize) {
    for variable in placement::variables() {
        let (start, end) = (variable.offset(), variable.offset() + variable.size());
        for line in (start - start % CACHE_LINE..end).step_by(CACHE_LINE) {
            let offset = line.max(start);
            let len = end.min(line + CACHE_LINE) - offset;
            let piece = variable.original.wrapping_add(offset - start);
            // SAFETY: the piece is part of a static that nothing writes.
            if unsafe { is_zero(piece, len) } {
                continue;
            }
            for copy in (0..count).map(|position| position * stride + offset) {
                // SAFETY: the piece lies within the extent, and so within each copy. Its value came
                // from a constant, and a constant may be duplicated.
                unsafe { piece.copy_to_nonoverlapping(memory.add(copy).as_ptr(), len) };
            }
        }
    }
}

/// Whether the bytes are known to be zeros. Only a process with a C library can tell.
///
/// Rust may not look at padding, which is uninitialised, though memory has some byte there. So the
/// C library looks, through a pointer that the compiler cannot see through.
///
/// # Safety
///
/// `len` bytes are readable at `bytes`, and nothing writes them meanwhile.
#[inline]
pub(crate) unsafe fn is_zero(bytes: *const u8, len: usize) -> bool {
    use core::ffi::{c_int, c_void};
    unsafe extern "C" {
        fn memcmp(left: *const c_void, right: *const c_void, len: usize) -> c_int;
    }

    cfg!(may_read_padding)
        && (0..len).step_by(CACHE_LINE).all(|start| {
            let compare: unsafe extern "C" fn(_, _, _) -> _ = memcmp;
            let zeros: &[u8] = &[0; CACHE_LINE];
            // SAFETY: both ranges are readable, and the volatile read is of a local variable.
            unsafe {
                let compare = (&raw const compare).read_volatile();
                compare(bytes.add(start).cast(), zeros.as_ptr().cast(), CACHE_LINE.min(len - start))
                    == 0
            }
        })
}

#[cfg(all(test, not(fallback)))]
mod tests {
    use std::vec::Vec;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn every_copy_is_aligned_and_inside_its_area(
            origin in 1usize..1 << 20,
            shapes in prop::collection::vec((0usize..200, 0usize..40, 0u32..14), 1..40),
            position in 1usize..1000,
        ) {
            let mut next = origin;
            let mut variables = Vec::new();
            for (gap, count, shift) in shapes {
                let align = 1 << shift;
                let start = (next + gap).next_multiple_of(align);
                next = start + count * align;
                variables.push((start..next, align));
            }
            variables.reverse();

            let extent = Extent::covering(variables.iter().cloned());
            let layout = extent.layout();
            prop_assert_eq!(layout.align() % CACHE_LINE, 0);
            prop_assert_eq!(layout.size() % layout.align(), 0);
            prop_assert!(layout.size() < next - origin + 2 * layout.align());
            for (bytes, align) in variables {
                let offset = bytes.start - extent.start;
                prop_assert_eq!((position * layout.align() + offset) % align, 0);
                prop_assert!(offset + bytes.len() <= layout.size());
            }
        }
    }
}
