//! The primitive operations that every architecture spells, and the ways to their operand.
//!
//! An operation is a type, so that each `match O::KIND` compiles to one arm even without
//! optimisation.

use super::types::{Bits, Scalar};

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

pub(crate) trait Operation {
    const KIND: Kind;
}

macro_rules! operations {
    ($($name:ident)*) => {$(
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

/// How assembly gets from a CPU's base to that CPU's copy of a value.
#[derive(Clone, Copy, Debug)]
pub enum Route {
    /// The copy is at `base + address`.
    Template { address: usize },
    /// `base + block` holds a second base. The copy is at that plus `offset`, and exists if the
    /// byte at that plus `ready` is not zero. Under a null second base, the byte is zero.
    Block { block: usize, ready: usize, offset: usize },
}

impl Route {
    /// The route to the part that lies `bytes` into the value.
    #[inline]
    pub(crate) fn part(self, bytes: usize) -> Self {
        match self {
            Self::Template { address } => Self::Template { address: address + bytes },
            Self::Block { block, ready, offset } => {
                Self::Block { block, ready, offset: offset + bytes }
            }
        }
    }
}
