//! The unit in which processors share memory.

/// No two areas share a line of this size. Many processors fetch 64-byte lines in pairs.
pub(crate) const CACHE_LINE: usize = 128;
