//! Words, and the operations on them. It uses no other folder.

pub(crate) mod op;
pub(crate) mod types;
