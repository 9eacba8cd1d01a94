//! Linux's `percpu_counter`.

mod batched;
mod share;

pub use batched::Counter;
pub use share::Share;
