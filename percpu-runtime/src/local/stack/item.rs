//! What fits in one slot.

use core::ptr::{self, NonNull};

/// What a [`LocalStack`](crate::LocalStack) can hold: `Box<T>`, `&'static mut T`, `NonNull<T>` or
/// `usize`.
///
/// An item passes between the threads that run on its CPU, so an owner needs `T: Send`. The trait
/// is sealed.
///
/// ```
/// use percpu_runtime::{LocalStack, PerCpu, StackItem};
///
/// fn take_or<T: StackItem>(cache: &PerCpu<LocalStack<T, 8>>, make: fn() -> T) -> T {
///     cache.this_cpu_pop().unwrap_or_else(make)
/// }
/// # percpu_runtime::define_per_cpu!(static IDS: LocalStack<usize, 8> = LocalStack::new());
/// # assert_eq!(take_or(&IDS, || 7), 7);
/// ```
#[diagnostic::on_unimplemented(
    message = "a `LocalStack` cannot hold a `{Self}`",
    label = "not one pointer that can pass between threads",
    note = "it holds `Box<T>` and `&'static mut T` of a sized `T: Send`, `NonNull<T>` and `usize`"
)]
pub trait StackItem: Sealed {}

pub trait Sealed {
    #[doc(hidden)]
    fn __into_word(self) -> *mut ();

    /// # Safety
    ///
    /// `word` came from `__into_word`, and is turned back once.
    #[doc(hidden)]
    unsafe fn __from_word(word: *mut ()) -> Self;
}

macro_rules! item {
    ([$($bounds:tt)*] $item:ty, |$value:ident| $into:expr, |$word:ident| $from:expr) => {
        impl<$($bounds)*> StackItem for $item {}

        impl<$($bounds)*> Sealed for $item {
            #[inline]
            fn __into_word(self) -> *mut () {
                let $value = self;
                $into
            }

            #[inline]
            #[allow(unused_unsafe, reason = "a number needs none")]
            unsafe fn __from_word($word: *mut ()) -> Self {
                // SAFETY: it undoes the conversion above, once.
                unsafe { $from }
            }
        }
    };
}

item!([] usize, |number| ptr::without_provenance_mut(number), |word| word.addr());
item!([T] NonNull<T>, |pointer| pointer.as_ptr().cast(), |word| NonNull::new_unchecked(word.cast()));
item!([T: Send] &'static mut T, |unique| ptr::from_mut(unique).cast(), |word| &mut *word.cast());
#[cfg(has_heap)]
item!([T: Send] alloc::boxed::Box<T>, |boxed| Self::into_raw(boxed).cast(), |word| {
    Self::from_raw(word.cast())
});
