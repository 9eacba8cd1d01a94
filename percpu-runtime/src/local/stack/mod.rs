//! A bounded stack that handlers may use in the middle of a push or a pop.

mod item;
mod slots;
mod typed;

pub use item::StackItem;
pub(crate) use slots::Slots;
pub use typed::LocalStack;
