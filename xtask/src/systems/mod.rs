//! The tests on other systems, other C libraries and checking tools.

pub mod checkers;
pub mod cross;
pub mod exhaustive;
pub mod guest;
pub mod processes;
pub mod wasm_threads;
