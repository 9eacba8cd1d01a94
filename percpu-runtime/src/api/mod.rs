//! Statics, guards and the ways to reach a copy. It uses `backend.rs`, and `layout/` and below.

// From the bottom. Each uses only those before it.
pub(crate) mod cpus;
pub(crate) mod guards;
pub(crate) mod visit;

pub(crate) mod local;
pub(crate) mod lock;

pub(crate) mod declaration;
pub(crate) mod per_cpu;

mod cell;
pub(crate) mod field;
mod this_cpu;
