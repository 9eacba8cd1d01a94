//! Breaks the runtime on purpose, to show that the tests notice.

pub mod mutants;
pub mod mutate;
