//! A Rust `dylib` that contains the runtime.

pub use percpu_runtime;
use percpu_runtime::{Local, per_cpu};

#[per_cpu]
pub static INSIDE: Local<u64> = Local::new(0);
