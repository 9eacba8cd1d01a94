//! The sequences of `sequence.rs`, for a processor that changes memory with a load and a store.
//!
//! The processor's module defines two macros, then calls `load_store_sequences!`:
//!
//! - `step!((name) miss)` spells one step. Steps may use `{tmp}`.
//! - `sequence!(sequence, before, [steps], miss, after, operands)` runs steps as a sequence, with
//!   `{base}` at a free area of this CPU. It jumps to `miss` if there is none, or on an abort.
//!   `after` follows a commit, and label 9 follows that.

/// Runs steps with `{base}` at the end of a route, or returns `None` from the function.
///
/// Leaving through a label saves a test, but stable Rust allows no output beside one.
macro_rules! on_route {
    ($form:ident: $sequence:ident, $route:ident, [$($step:tt)+], $($operand:tt)*) => {
        match $route {
            Route::Direct { address } => on_route!(
                @$form $sequence, [(add_offset) $($step)+],
                base = out(reg) _,
                offset = in(reg) address,
                $($operand)*
            ),
            Route::Flagged { ready, address } => on_route!(
                @$form $sequence, [(test_flag) (add_offset) $($step)+],
                base = out(reg) _,
                ready = in(reg) ready,
                offset = in(reg) address,
                $($operand)*
            ),
        }
    };
    (@effect $sequence:ident, [$($step:tt)+], $($operand:tt)*) => {
        // SAFETY: the commit runs only on the area's own CPU while nobody holds it, and only on a
        // copy that exists.
        unsafe {
            sequence!(
                $sequence, "", [$(step!($step "{miss}")),+], "{miss}", "",
                miss = label { return None },
                $($operand)*
            )
        }
    };
    (@result $sequence:ident, [$($step:tt)+], $($operand:tt)*) => {{
        let committed: u64;
        // SAFETY: the commit runs only on the area's own CPU while nobody holds it, and only on a
        // copy that exists.
        unsafe {
            sequence!(
                $sequence, step!((fail) ""), [$(step!($step "9f")),+], "9f", step!((succeed) ""),
                committed = out(reg) committed,
                $($operand)*
            );
        }
        if committed == 0 {
            return None;
        }
    }};
}

macro_rules! load_store_sequences {
    () => {
        use $crate::arch::sequence::{PUBLISHED, Sequence};
        use $crate::layout::storage::Route;
        use $crate::word::op::{Kind, Operands, Operation};
        use $crate::word::scalar::Scalar;

        impl Sequence {
            /// # Safety
            ///
            /// The offsets are as the fields say.
            #[inline(always)]
            pub(crate) unsafe fn claim(self) -> Option<*mut u8> {
                let base: *mut u8;
                on_route!(@result self, [(claim)], base = out(reg) base,);
                Some(base)
            }

            /// # Safety
            ///
            /// The offsets are as the fields say, and `route` leads to a `Local<W>`.
            #[inline(always)]
            pub(crate) unsafe fn apply<O: Operation, W: Scalar>(
                self,
                route: Route,
                operands: Operands<W>,
            ) -> Option<W> {
                let found = match size_of::<W>() {
                    1 => load_store_sequences!(@width 1, O, self, route, operands),
                    2 => load_store_sequences!(@width 2, O, self, route, operands),
                    4 => load_store_sequences!(@width 4, O, self, route, operands),
                    _ => load_store_sequences!(@width 8, O, self, route, operands),
                };
                // SAFETY: it is zero, or what the word held.
                Some(unsafe { W::recover(found) })
            }

            /// # Safety
            ///
            /// The offsets are as the fields say, and `route` leads to a share.
            #[inline(always)]
            pub(crate) unsafe fn add_within(self, route: Route, amount: i64) -> Option<()> {
                on_route!(
                    effect: self, route, [(load 8) (add) (miss_if_outside) (store 8)],
                    value = in(reg) amount,
                    found = out(reg) _,
                    other = out(reg) _,
                );
                Some(())
            }

            /// # Safety
            ///
            /// The offsets are as the fields say, and `route` leads to a share.
            #[inline(always)]
            pub(crate) unsafe fn move_floor(self, route: Route, depth: i64) -> Option<i64> {
                let moved: i64;
                on_route!(
                    result: self, route, [(load 8) (sub) (move_floor)],
                    value = in(reg) depth,
                    found = out(reg) moved,
                );
                Some(moved)
            }

            /// # Safety
            ///
            /// The offsets are as the fields say, and `route` leads to a stack of `N`.
            #[inline(always)]
            pub(crate) unsafe fn push<const N: usize>(
                self,
                route: Route,
                item: *mut (),
            ) -> Option<()> {
                on_route!(
                    effect: self, route, [(load 8) (push) (store 8)],
                    value = in(reg) item,
                    bytes = in(reg) 8 * N,
                    found = out(reg) _,
                );
                Some(())
            }

            /// # Safety
            ///
            /// The offsets are as the fields say, and `route` leads to a stack.
            #[inline(always)]
            pub(crate) unsafe fn pop(self, route: Route) -> Option<*mut ()> {
                let item: *mut ();
                on_route!(result: self, route, [(load 8) (pop) (store 8)], found = out(reg) item,);
                Some(item)
            }

            #[inline(always)]
            pub(crate) fn published(owner: usize) -> Option<Self> {
                let (block, thread): (isize, isize);
                // SAFETY: aligned loads from a static. Each word is read whole.
                unsafe {
                    asm!(
                        step!((load_published) ""),
                        block = out(reg) block,
                        thread = lateout(reg) thread,
                        owner = in(reg) owner,
                        at = const PUBLISHED,
                        options(nostack, nomem, pure),
                    );
                }
                if block == 0 || thread == 0 {
                    crate::word::rarely();
                    return None;
                }
                Some(Self { block, thread, owner })
            }
        }
    };

    // A step loads the word into `{found}`, another works out `{tmp}`, and the last stores that.
    (@width $width:tt, $O:ident, $sequence:ident, $route:ident, $operands:ident) => {{
        let (value, expected) = ($operands.value.bits(), $operands.expected.bits());
        let mut found: u64 = 0;
        macro_rules! update {
            ($form:ident, $compute:tt, $found:tt) => {
                on_route!(
                    $form: $sequence, $route, [(load $width) ($compute) (store $width)],
                    value = in(reg) value,
                    found = out(reg) $found,
                )
            };
        }
        match $O::KIND {
            Kind::Read => {
                on_route!(result: $sequence, $route, [(load $width)], found = out(reg) found,)
            }
            Kind::Write => on_route!(
                effect: $sequence, $route, [(replace) (store $width)],
                value = in(reg) value,
            ),
            Kind::Add | Kind::Inc => update!(effect, add, _),
            Kind::Sub | Kind::Dec => update!(effect, sub, _),
            Kind::And => update!(effect, and, _),
            Kind::Or => update!(effect, or, _),
            Kind::Xor => update!(effect, xor, _),
            Kind::FetchAdd => update!(result, add, found),
            Kind::Swap => update!(result, replace, found),
            Kind::CompareSwap => on_route!(
                result: $sequence, $route,
                [(load $width) (finish_if_unexpected) (replace) (store $width)],
                value = in(reg) value,
                expected = in(reg) expected,
                found = out(reg) found,
            ),
        }
        found
    }};
}
