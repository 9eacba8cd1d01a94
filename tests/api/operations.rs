//! Each operation, at each width, against a plain wrapping integer.

#![expect(clippy::unit_arg, reason = "each operation stays on one row of its table")]

use percpu_runtime::{
    Local, PerCpu, PerCpuBox, PreemptGuard, Storage, Word, define_per_cpu, field,
};
use percpu_tests::{IS_EXHAUSTIVE, on_both_backends_at_once, seeded, stay_on_one_cpu};
use proptest::prelude::*;

#[derive(Clone, Copy, Debug)]
#[rustfmt::skip]
enum Op {
    Read, Set, Add, Sub, Inc, Dec, And, Or, AddReturn, SubReturn, IncReturn, DecReturn, Xchg,
    Cmpxchg, SubAndTest, IncAndTest, DecAndTest, AddNegative, TryCmpxchg, AddUnless, IncNotZero,
    SetRelease, AddRelease,
}
use Op::*;

#[rustfmt::skip]
const OPS: [Op; 23] = [
    Read, Set, Add, Sub, Inc, Dec, And, Or, AddReturn, SubReturn, IncReturn, DecReturn, Xchg,
    Cmpxchg, SubAndTest, IncAndTest, DecAndTest, AddNegative, TryCmpxchg, AddUnless, IncNotZero,
    SetRelease, AddRelease,
];

/// What an operation returns.
type Answer<W> = (Option<W>, Option<bool>);

fn nothing<W>((): ()) -> Answer<W> {
    (None, None)
}

fn word<W>(word: W) -> Answer<W> {
    (Some(word), None)
}

fn flag<W>(flag: bool) -> Answer<W> {
    (None, Some(flag))
}

/// The model keeps each width's values in the low bits of a `u64`.
trait Bits: Word {
    fn of(bits: u64) -> Self;
}

fn model<W: Bits>(n: &mut u64, op: Op, a: u64, b: u64) -> Answer<W> {
    let old = *n;
    let is = |x: u64, y: u64| W::of(x) == W::of(y);
    *n = match op {
        Read => old,
        Set | SetRelease | Xchg => a,
        Add | AddReturn | AddNegative | AddRelease => old.wrapping_add(a),
        Sub | SubReturn | SubAndTest => old.wrapping_sub(a),
        Inc | IncReturn | IncAndTest => old.wrapping_add(1),
        Dec | DecReturn | DecAndTest => old.wrapping_sub(1),
        And => old & a,
        Or => old | a,
        Cmpxchg | TryCmpxchg if is(old, b) => a,
        AddUnless if !is(old, b) => old.wrapping_add(a),
        IncNotZero if !is(old, 0) => old.wrapping_add(1),
        Cmpxchg | TryCmpxchg | AddUnless | IncNotZero => old,
    };
    match op {
        Set | SetRelease | Add | AddRelease | Sub | Inc | Dec | And | Or => nothing(()),
        Read | AddReturn | SubReturn | IncReturn | DecReturn => word(W::of(*n)),
        Xchg | Cmpxchg => word(W::of(old)),
        SubAndTest | IncAndTest | DecAndTest => flag(is(*n, 0)),
        AddNegative => flag(*n >> (8 * size_of::<W>() - 1) & 1 == 1),
        TryCmpxchg => (Some(W::of(old)), Some(is(old, b))),
        AddUnless => flag(!is(old, b)),
        IncNotZero => flag(!is(old, 0)),
    }
}

fn by_handle<W: Word>(
    n: &PerCpu<Local<W>, impl Storage + ?Sized>,
    op: Op,
    a: W,
    mut b: W,
) -> Answer<W> {
    let guard = PreemptGuard::new();
    let n = n.local(&guard);
    match op {
        Read => word(n.read_acquire()),
        Set => nothing(n.set(a)),
        Add => nothing(n.add(a)),
        Sub => nothing(n.sub(a)),
        Inc => nothing(n.inc()),
        Dec => nothing(n.dec()),
        And => nothing(n.and(a)),
        Or => nothing(n.or(a)),
        AddReturn => word(n.add_return(a)),
        SubReturn => word(n.sub_return(a)),
        IncReturn => word(n.inc_return()),
        DecReturn => word(n.dec_return()),
        Xchg => word(n.xchg(a)),
        Cmpxchg => word(n.cmpxchg(b, a)),
        SubAndTest => flag(n.sub_and_test(a)),
        IncAndTest => flag(n.inc_and_test()),
        DecAndTest => flag(n.dec_and_test()),
        AddNegative => flag(n.add_negative(a)),
        TryCmpxchg => {
            let stored = n.try_cmpxchg(&mut b, a);
            (Some(b), Some(stored))
        }
        AddUnless => flag(n.add_unless(a, b)),
        IncNotZero => flag(n.inc_not_zero()),
        SetRelease => nothing(n.set_release(a)),
        AddRelease => nothing(n.add_release(a)),
    }
}

fn by_this_cpu<W: Word>(
    n: &PerCpu<Local<W>, impl Storage + ?Sized>,
    op: Op,
    a: W,
    b: W,
) -> Answer<W> {
    match op {
        Read => word(n.this_cpu_read()),
        Set => nothing(n.this_cpu_write(a)),
        Add => nothing(n.this_cpu_add(a)),
        Sub => nothing(n.this_cpu_sub(a)),
        Inc => nothing(n.this_cpu_inc()),
        Dec => nothing(n.this_cpu_dec()),
        And => nothing(n.this_cpu_and(a)),
        Or => nothing(n.this_cpu_or(a)),
        AddReturn => word(n.this_cpu_add_return(a)),
        SubReturn => word(n.this_cpu_sub_return(a)),
        IncReturn => word(n.this_cpu_inc_return()),
        DecReturn => word(n.this_cpu_dec_return()),
        Xchg => word(n.this_cpu_xchg(a)),
        Cmpxchg => word(n.this_cpu_cmpxchg(b, a)),
        _ => by_handle(n, op, a, b),
    }
}

/// Small values and those around each width's sign bit, so that comparisons succeed and carries
/// cross widths.
fn operand() -> impl Strategy<Value = u64> {
    let near = |(edge, offset): (u64, i64)| edge.wrapping_add_signed(offset);
    let edges = prop::sample::select(vec![0, 0, 0, 1 << 7, 1 << 15, 1 << 31, 1 << 63]);
    prop_oneof![3 => (edges, -2i64..=2).prop_map(near), 1 => any::<u64>()]
}

/// An operation, its operands, and whether it goes through a handle. Without a second operand, it
/// gets the value that the word has.
type Step = (Op, u64, Option<u64>, bool);

/// It is not generic, as each copy of proptest's machinery takes long to build.
fn for_each_case(play: &dyn Fn(&[Step])) {
    let can_do_without_guard = stay_on_one_cpu();
    let step =
        (prop::sample::select(&OPS[..]), operand(), prop::option::of(operand()), any::<bool>());
    let cases = (any::<bool>(), prop::collection::vec(step, 0..if cfg!(miri) { 8 } else { 48 }));
    let outcome = seeded().run(&cases, |(in_guard, steps)| {
        let _guard = (in_guard || !can_do_without_guard).then(PreemptGuard::new);
        play(&steps);
        Ok(())
    });
    outcome.unwrap();
}

/// Works on the middle one of three, which shows any access of the wrong width.
fn agrees_with_model<W: Bits>(three: &PerCpu<[Local<W>; 3], impl Storage + ?Sized>) {
    for_each_case(&|steps| {
        let n = field!(three[1]);
        let (mut expected, fence) = (0, W::of(0x5a5a_5a5a_5a5a_5a5a));
        for (index, value) in [fence, W::of(0), fence].into_iter().enumerate() {
            field!(three[index]).this_cpu_write(value);
        }
        for &(op, a, b, use_handle) in steps {
            let b = b.unwrap_or(expected);
            let apply = if use_handle { by_handle } else { by_this_cpu };
            assert_eq!(apply(n, op, W::of(a), W::of(b)), model(&mut expected, op, a, b));
            let all = three.with(|three| three.each_ref().map(Local::read));
            assert_eq!(all, [fence, W::of(expected), fence]);
        }
    });
}

macro_rules! widths {
    ($($width:ident)*) => {$(
        impl Bits for $width {
            fn of(bits: u64) -> Self {
                bits as Self
            }
        }

        #[test]
        fn $width() {
            define_per_cpu!(static THREE: [Local<$width>; 3] = [const { Local::new(0) }; 3]);
            on_both_backends_at_once(|| {
                // Each takes long to build, so a size's two types usually take one storage each.
                if const { IS_EXHAUSTIVE || $width::MIN == 0 } {
                    agrees_with_model(&THREE);
                }
                if const { IS_EXHAUSTIVE || $width::MIN != 0 } {
                    agrees_with_model::<$width>(&PerCpuBox::default());
                }
            });
        }
    )*};
}

widths!(u8 i8 u16 i16 u32 i32 u64 i64 usize isize);
