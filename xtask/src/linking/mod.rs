//! The library under each linker, loader and packaging step.

mod archives;
pub mod bolt;
mod copies;
mod dylib;
mod executables;
pub mod link;
mod loaded;
mod merging;
pub mod package;
mod plugins;
pub mod python;
mod rewriting;
