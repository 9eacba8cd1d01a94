//! The primitive operations that every architecture spells.
//!
//! An operation is a type, so that each `match O::KIND` compiles to one arm even without
//! optimisation.

use super::scalar::Scalar;

/// What an operation does to the word at `place`, given [`Operands`].
///
/// `Read` and the last three return the word that they found. The others return any value.
pub(crate) enum Kind {
    Read,
    /// `place = value`
    Write,
    /// `place += value`
    Add,
    /// `place -= value`
    Sub,
    /// `Add`, where `value` is 1.
    Inc,
    /// `Sub`, where `value` is 1.
    Dec,
    /// `place &= value`
    And,
    /// `place |= value`
    Or,
    /// `place ^= value`
    Xor,
    /// `place += value`
    FetchAdd,
    /// `place = value`
    Swap,
    /// `if place == expected { place = value }`
    CompareSwap,
}

pub(crate) trait Operation: Copy {
    const KIND: Kind;
}

macro_rules! operations {
    ($($name:ident)*) => {$(
        #[derive(Clone, Copy)]
        pub(crate) enum $name {}

        impl Operation for $name {
            const KIND: Kind = Kind::$name;
        }
    )*};
}

operations!(Read Write Add Sub Inc Dec And Or Xor FetchAdd Swap CompareSwap);

#[derive(Clone, Copy)]
pub(crate) struct Operands<W> {
    pub(crate) value: W,
    pub(crate) expected: W,
}

impl<W: Scalar> Operands<W> {
    #[inline]
    pub(crate) fn of(value: W) -> Self {
        Self { value, expected: W::zero() }
    }
}
