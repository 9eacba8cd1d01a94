//! The instruction for each operation, written once for handles, `gs:` and rseq.

/// Evaluates to the result of `$O` on the word at `$place`, an assembly memory operand.
///
/// The caller's `$emit!` macro wraps the instruction in `asm!`. It is called as
/// `$emit!(effect: text, operands)`, or with `result:` if the operands include an output.
///
/// `xchg` with memory always locks the bus, so a swap is a `cmpxchg`. `$retry` loops back to it
/// where a handler can come between the load and the exchange.
macro_rules! instruction {
    ($O:ty, $W:ty, $operands:expr, $emit:ident, $place:literal, $retry:literal) => {{
        let (value, expected) = ($operands.value.bits(), $operands.expected.bits());
        let found = match size_of::<$W>() {
            1 => instruction!(@ $O, value, expected, $emit, $place, $retry, "byte", "{v:l}", "al"),
            2 => instruction!(@ $O, value, expected, $emit, $place, $retry, "word", "{v:x}", "ax"),
            4 => instruction!(@ $O, value, expected, $emit, $place, $retry, "dword", "{v:e}", "eax"),
            _ => instruction!(@ $O, value, expected, $emit, $place, $retry, "qword", "{v:r}", "rax"),
        };
        // SAFETY: it is zero, or what the word held.
        unsafe { <$W>::recover(found) }
    }};
    (
        @ $O:ty, $value:ident, $expected:ident, $emit:ident, $place:literal, $retry:literal,
        $size:literal, $v:literal, $rax:literal
    ) => {{
        use $crate::word::op::Kind;

        let mut found: u64 = 0;
        match <$O>::KIND {
            Kind::Read => $emit!(result: concat!("mov ", $v, ", ", $place), v = out(reg) found,),
            Kind::Write => $emit!(effect: concat!("mov ", $place, ", ", $v), v = in(reg) $value,),
            Kind::Add => $emit!(effect: concat!("add ", $place, ", ", $v), v = in(reg) $value,),
            Kind::Sub => $emit!(effect: concat!("sub ", $place, ", ", $v), v = in(reg) $value,),
            Kind::Inc => $emit!(effect: concat!("inc ", $size, " ptr ", $place),),
            Kind::Dec => $emit!(effect: concat!("dec ", $size, " ptr ", $place),),
            Kind::And => $emit!(effect: concat!("and ", $place, ", ", $v), v = in(reg) $value,),
            Kind::Or => $emit!(effect: concat!("or ", $place, ", ", $v), v = in(reg) $value,),
            Kind::Xor => $emit!(effect: concat!("xor ", $place, ", ", $v), v = in(reg) $value,),
            Kind::FetchAdd => $emit!(
                result: concat!("xadd ", $place, ", ", $v),
                v = inout(reg) $value => found,
            ),
            Kind::Swap => $emit!(
                result: concat!(
                    "mov ", $rax, ", ", $place, "\n",
                    "7: cmpxchg ", $place, ", ", $v, "\n",
                    $retry,
                ),
                v = in(reg) $value,
                out("rax") found,
            ),
            Kind::CompareSwap => $emit!(
                result: concat!("cmpxchg ", $place, ", ", $v),
                v = in(reg) $value,
                inout("rax") $expected => found,
            ),
        }
        found
    }};
}
