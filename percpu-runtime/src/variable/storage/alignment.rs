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

/// A `T` at the start of memory that is also aligned as `A` is.
#[derive(Debug)]
#[repr(C)]
pub struct Aligned<T, A> {
    _align: [A; 0],
    pub(super) value: T,
}

impl<T, A> Aligned<T, A> {
    pub(super) const fn new(value: T) -> Self {
        Self { _align: [], value }
    }
}
