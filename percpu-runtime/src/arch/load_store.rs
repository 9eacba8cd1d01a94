//! The rseq entry points for a processor that changes memory with a load and a store.
//!
//! The processor's module defines two macros, then calls `load_store_sequences!`:
//!
//! - `step!(name)` spells one step. Steps may use `{tmp}`, and jump to label 5 to miss.
//! - `sequence!(context, [steps], operands)` runs steps as a sequence, with `{base}` at a free
//!   area of this CPU, and tells whether it committed.

macro_rules! load_store_sequences {
    () => {
        use core::ptr::NonNull;
        use crate::word::atomic::AtomicIsize;

        use $crate::arch::rseq_abi::Context;
        use $crate::word::op::{Kind, Operands, Operation, Route};
        use $crate::word::types::{Bits, Scalar};

        /// # Safety
        ///
        /// `context` is as its fields say, and `route` leads to a `Local<W>`.
        #[inline(always)]
        pub(crate) unsafe fn apply<O: Operation, W: Scalar>(
            context: Context,
            route: Route,
            operands: Operands<W>,
        ) -> Option<W> {
            let found = match size_of::<W>() {
                1 => load_store_sequences!(@width 1, O, context, route, operands),
                2 => load_store_sequences!(@width 2, O, context, route, operands),
                4 => load_store_sequences!(@width 4, O, context, route, operands),
                _ => load_store_sequences!(@width 8, O, context, route, operands),
            };
            // SAFETY: it is what the word held.
            found.map(|found| unsafe { W::narrow(found) })
        }

        /// # Safety
        ///
        /// `context` is as its fields say.
        #[inline(always)]
        pub(crate) unsafe fn claim(context: Context) -> Option<NonNull<u8>> {
            let base: *mut u8;
            // SAFETY: the commit runs only on the area's own CPU while nobody holds it.
            let committed = unsafe { sequence!(context, [step!(claim)], base = out(reg) base,) };
            if committed { NonNull::new(base) } else { None }
        }

        #[inline(always)]
        pub(crate) fn load_settled(word: &'static AtomicIsize) -> isize {
            let value;
            // SAFETY: an aligned load from a static. The caller accepts a value of any age.
            unsafe {
                asm!(
                    step!(load 8),
                    found = lateout(reg) value,
                    base = in(reg) word.as_ptr().expose_provenance(),
                    options(nostack, nomem, pure),
                );
            }
            value
        }
    };

    // Each operation loads the word into `{found}`. All but a read then store `{tmp}`.
    (@width $width:tt, $O:ident, $context:ident, $route:ident, $operands:ident) => {{
        let (value, expected) = ($operands.value.widen(), $operands.expected.widen());
        macro_rules! update {
            ($compute:ident) => {
                load_store_sequences!(
                    @route $context, $route,
                    [step!(load $width), step!($compute), step!(store $width)],
                    value = in(reg) value,
                )
            };
        }
        match $O::KIND {
            Kind::Read => load_store_sequences!(@route $context, $route, [step!(load $width)],),
            Kind::Write | Kind::Swap => update!(replace),
            Kind::Add | Kind::Inc | Kind::FetchAdd => update!(add),
            Kind::Sub | Kind::Dec => update!(sub),
            Kind::And => update!(and),
            Kind::Or => update!(or),
            Kind::Xor => update!(xor),
            Kind::CompareSwap => load_store_sequences!(
                @route $context, $route,
                [step!(load $width), step!(finish_if_unexpected), step!(replace), step!(store $width)],
                value = in(reg) value,
                expected = in(reg) expected,
            ),
        }
    }};

    (@route $context:ident, $route:ident, [$($step:expr),+], $($operand:tt)*) => {
        match $route {
            Route::Template { address } => load_store_sequences!(
                @run $context, address, [step!(add_offset), $($step),+], $($operand)*
            ),
            Route::Block { block, ready, offset } => load_store_sequences!(
                @run $context, offset, [step!(enter_block), step!(add_offset), $($step),+],
                entry = in(reg) block,
                ready = in(reg) ready,
                $($operand)*
            ),
        }
    };

    (@run $context:ident, $offset:ident, [$($step:expr),+], $($operand:tt)*) => {{
        let found: u64;
        // SAFETY: the commit runs only on the area's own CPU while nobody holds it, and only on
        // a copy that exists.
        let committed = unsafe {
            sequence!(
                $context,
                [$($step),+],
                offset = in(reg) $offset,
                base = out(reg) _,
                found = out(reg) found,
                $($operand)*
            )
        };
        if !committed {
            core::hint::cold_path();
        }
        committed.then_some(found)
    }};
}
