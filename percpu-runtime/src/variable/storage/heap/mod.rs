//! Run-time allocation.
//!
//! A box is a slot: one position in a series of blocks of doubling size. Each area has its own
//! blocks, allocated as it first needs them, so nothing is reserved in advance and the values of
//! many boxes pack together. An area that arrives late cannot run initialisers as it is made, for
//! that may be in a signal handler or an allocator. Its copy is filled on first use.

mod block;
mod boxed;
mod error;
pub(crate) mod init;
mod ledger;
mod lock;
mod sizes;
mod slot;

pub use boxed::Boxed;
pub use error::BoxError;
