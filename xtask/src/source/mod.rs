//! Checks that read the source.

pub mod layers;
pub mod lint;
