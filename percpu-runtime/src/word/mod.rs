//! Words, and the operations on them. It uses no other folder.

pub(crate) mod atomic;
pub(crate) mod op;
mod storage;
pub(crate) mod types;
