//! The alignments that a declaration can ask for.

/// The alignment of `#[per_cpu(cache_aligned)]`: 128 bytes, as many processors fetch 64-byte lines
/// in pairs.
#[derive(Debug)]
#[non_exhaustive]
#[repr(align(128))]
pub struct CacheLine;

/// The alignment of `#[per_cpu(page_aligned)]`: 4096 bytes.
#[derive(Debug)]
#[non_exhaustive]
#[repr(align(4096))]
pub struct Page;
