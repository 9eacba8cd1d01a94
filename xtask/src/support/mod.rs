//! What each command builds on: running programs, toolchains, emulators and their installation.

pub mod machine;
pub mod run;
pub mod setup;
pub mod targets;
pub mod toolchain;
