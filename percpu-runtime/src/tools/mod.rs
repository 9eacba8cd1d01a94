//! What is built on per-CPU variables. It uses `variable/` and below.

#[cfg(target_has_atomic = "64")]
pub(crate) mod counter;
pub(crate) mod introspection;
