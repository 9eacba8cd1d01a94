//! The rseq entry points for a processor that changes memory with a load and a store.
//!
//! The processor's module defines two macros, then calls `load_store_sequences!`:
//!
//! - `step!(name)` spells one step. Steps may use `{tmp}`, and jump to label 5 to miss.
//! - `sequence!(block, [steps], operands)` runs steps as a sequence, and tells if it committed.

macro_rules! load_store_sequences {
    () => {
        use core::ptr::NonNull;
        use core::sync::atomic::{AtomicBool, AtomicUsize};

        use $crate::arch::rseq_abi::{Block, Gate};
        use $crate::op::{Kind, Operands, Operation, Route};
        use $crate::word::Word;

        /// # Safety
        ///
        /// `gate` is as its fields say, and `route` leads to a `Local<W>`.
        #[inline(always)]
        pub(crate) unsafe fn apply<O: Operation, W: Word>(
            gate: Gate,
            route: Route,
            operands: Operands<W>,
        ) -> Option<W> {
            let found = match size_of::<W>() {
                1 => load_store_sequences!(@width 1, O, gate, route, operands),
                2 => load_store_sequences!(@width 2, O, gate, route, operands),
                4 => load_store_sequences!(@width 4, O, gate, route, operands),
                _ => load_store_sequences!(@width 8, O, gate, route, operands),
            };
            found.map(W::truncate)
        }

        /// # Safety
        ///
        /// `gate` is as its fields say.
        #[inline(always)]
        pub(crate) unsafe fn claim_open(gate: Gate) -> Option<NonNull<u8>> {
            let base: *mut u8;
            // SAFETY: the commit runs only on the area's own CPU while nobody holds it.
            let committed = unsafe {
                sequence!(
                    gate.block,
                    [step!(find_free_area), step!(hold_area)],
                    open = in(reg) gate.open,
                    holds = in(reg) gate.holds,
                    base = out(reg) base,
                    one = in(reg) 1usize,
                )
            };
            if committed { NonNull::new(base) } else { None }
        }

        #[inline]
        pub(crate) fn claim(block: &Block, cpu: u32, stop: &AtomicBool, holds: &AtomicUsize) -> bool {
            // SAFETY: each access goes through a reference to atomics, at their width.
            unsafe {
                sequence!(
                    block,
                    [step!(claim)],
                    cpu = in(reg) u64::from(cpu),
                    stop = in(reg) stop,
                    holds = in(reg) holds,
                    one = in(reg) 1usize,
                )
            }
        }
    };

    // Each operation loads the word into `{found}`. All but a read then store `{tmp}`.
    (@width $width:tt, $O:ident, $gate:ident, $route:ident, $operands:ident) => {{
        let (value, expected) = ($operands.value.widen(), $operands.expected.widen());
        macro_rules! update {
            ($compute:ident) => {
                load_store_sequences!(
                    @route $gate, $route,
                    [step!(load $width), step!($compute), step!(store $width)],
                    value = in(reg) value,
                )
            };
        }
        match $O::KIND {
            Kind::Read => load_store_sequences!(@route $gate, $route, [step!(load $width)],),
            Kind::Write | Kind::Swap => update!(replace),
            Kind::Add | Kind::Inc | Kind::FetchAdd => update!(add),
            Kind::Sub | Kind::Dec => update!(sub),
            Kind::And => update!(and),
            Kind::Or => update!(or),
            Kind::CompareSwap => load_store_sequences!(
                @route $gate, $route,
                [step!(load $width), step!(finish_if_unexpected), step!(replace), step!(store $width)],
                value = in(reg) value,
                expected = in(reg) expected,
            ),
        }
    }};

    (@route $gate:ident, $route:ident, [$($step:expr),+], $($operand:tt)*) => {
        match $route {
            Route::Template { address } => load_store_sequences!(
                @run $gate, address, [step!(add_offset), $($step),+], $($operand)*
            ),
            Route::Block { block, ready, offset } => load_store_sequences!(
                @run $gate, offset, [step!(enter_block), step!(add_offset), $($step),+],
                entry = in(reg) block,
                ready = in(reg) ready,
                $($operand)*
            ),
        }
    };

    (@run $gate:ident, $offset:ident, [$($step:expr),+], $($operand:tt)*) => {{
        let found: u64;
        // SAFETY: the commit runs only on the area's own CPU while nobody holds it, and only on
        // a copy that exists.
        let committed = unsafe {
            sequence!(
                $gate.block,
                [step!(find_free_area), $($step),+],
                open = in(reg) $gate.open,
                holds = in(reg) $gate.holds,
                offset = in(reg) $offset,
                base = out(reg) _,
                found = out(reg) found,
                $($operand)*
            )
        };
        committed.then_some(found)
    }};
}
