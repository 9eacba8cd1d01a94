//! Atomics for a core without compare-and-swap. Each write is a critical section, which the
//! program's board crate provides. A load stays a plain one.
//!
//! `portable-atomic` would need one of two features that exclude each other, and a library cannot
//! know which of them the rest of the program has chosen.

#![expect(dead_code, reason = "one macro gives each type each method, as `core` has them")]

use core::ops::{BitAnd, BitOr, BitXor};
use core::sync::atomic::{self, Ordering, Ordering::SeqCst};

macro_rules! locked {
    ($name:ident $(<$t:ident>)?, $value:ty) => {
        #[derive(Debug, Default)]
        #[repr(transparent)]
        pub struct $name $(<$t>)? (atomic::$name $(<$t>)?);

        impl $(<$t>)? $name $(<$t>)? {
            pub(crate) const fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }

            pub(crate) fn load(&self, order: Ordering) -> $value {
                self.0.load(order)
            }

            /// Even a store must not land inside another core's update.
            pub(crate) fn store(&self, value: $value, order: Ordering) {
                self.swap(value, order);
            }

            pub(crate) fn swap(&self, value: $value, _: Ordering) -> $value {
                self.update(|_| value)
            }

            pub(crate) fn compare_exchange(
                &self,
                expected: $value,
                value: $value,
                _: Ordering,
                _: Ordering,
            ) -> Result<$value, $value> {
                let found = self.update(|found| if found == expected { value } else { found });
                if found == expected { Ok(found) } else { Err(found) }
            }

            fn update(&self, f: impl FnOnce($value) -> $value) -> $value {
                critical_section::with(|_| {
                    let found = self.0.load(SeqCst);
                    self.0.store(f(found), SeqCst);
                    found
                })
            }
        }
    };
}

macro_rules! integers {
    ($($name:ident: $value:ty),+) => {$(
        locked!($name, $value);

        impl $name {
            integers!(@ $value: fetch_add wrapping_add, fetch_sub wrapping_sub, fetch_max max,
                fetch_and bitand, fetch_or bitor, fetch_xor bitxor);
        }
    )+};
    (@ $value:ty: $($method:ident $operation:ident),+) => {$(
        pub(crate) fn $method(&self, value: $value, _: Ordering) -> $value {
            self.update(|found| found.$operation(value))
        }
    )+};
}

locked!(AtomicBool, bool);
locked!(AtomicPtr<T>, *mut T);
integers!(
    AtomicU8: u8, AtomicI8: i8, AtomicU16: u16, AtomicI16: i16, AtomicU32: u32, AtomicI32: i32,
    AtomicUsize: usize, AtomicIsize: isize
);
