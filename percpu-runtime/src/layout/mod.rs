//! Where the copies of each static are. It uses `word/`.
//!
//! The statics themselves are the *template*. They hold the initial values, and no CPU counts there.
//! Each CPU has an *area* with a copy of each. An area is named by its *base*: a copy is at the
//! base plus a number that is the same in each area.

// From the bottom. Each uses only those before it.
#[macro_use]
pub(crate) mod link;
pub(crate) mod descriptor;
#[cfg(not(fallback))]
pub(crate) mod registry;

#[cfg_attr(fallback, path = "fallback.rs")]
pub(crate) mod placement;

pub(crate) mod template;

pub(crate) mod area;
pub(crate) mod storage;
pub(crate) mod table;

/// No two areas share a line of this size. Many processors fetch 64-byte lines in pairs.
pub(crate) const CACHE_LINE: usize = 128;
