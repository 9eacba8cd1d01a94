//! Words, and the operations on them. It uses no other folder.

#[cfg(not(target_has_atomic = "ptr"))]
mod locked;

pub(crate) mod atomic;
pub(crate) mod op;
mod storage;
pub(crate) mod types;
