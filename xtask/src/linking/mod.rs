//! The library under each linker, loader and packaging step.

pub mod copies;
pub mod link;
pub mod package;
