//! Values that only their owner changes, and the handle to them. It uses `cpu/` and below.

pub(crate) mod handle;
pub(crate) mod lock;
pub(crate) mod stack;
pub(crate) mod word;
