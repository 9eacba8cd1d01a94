//! Stands in for `sequence.rs` on a target without restartable sequences.

use crate::layout::storage::Route;
use crate::word::op::{Operands, Operation};

/// There is no such value, so the compiler drops all code that takes one.
#[derive(Clone, Copy)]
pub(crate) enum Sequence {}

macro_rules! unreachable_methods {
    ($($(#[$attr:meta])* $name:ident[$($generic:tt)*]($($input:ty),*) -> $output:ty;)+) => {$(
        /// # Safety
        ///
        /// It cannot be called.
        $(#[$attr])*
        pub(crate) unsafe fn $name<$($generic)*>(self, $(_: $input),*) -> Option<$output> {
            match self {}
        }
    )+};
}

#[cfg_attr(bare_metal, allow(dead_code, reason = "only the updates' unused sequences name these"))]
impl Sequence {
    #[cfg(not(bare_metal))]
    #[inline(always)]
    pub(crate) fn published(_owner: usize) -> Option<Self> {
        None
    }

    unreachable_methods! {
        #[cfg(not(bare_metal))]
        claim[]() -> *mut u8;
        apply[O: Operation, W](Route, Operands<W>) -> W;
        #[cfg(target_has_atomic = "64")]
        add_within[](Route, i64) -> ();
        #[cfg(target_has_atomic = "64")]
        move_floor[](Route, i64) -> i64;
        push[const N: usize](Route, *mut ()) -> ();
        pop[](Route) -> *mut ();
    }
}
