//! What is built on statics and guards. It uses `api/` and below. No part needs another, but a
//! `Counter` may keep its shares in a box.

#[cfg(has_heap)]
pub(crate) mod boxes;
#[cfg(target_has_atomic = "64")]
pub(crate) mod counter;
pub(crate) mod introspection;
pub(crate) mod kept_guard;
pub(crate) mod lazy;
pub(crate) mod stack;
