//! Where the copies of a [`PerCpu`](crate::PerCpu) are kept: its second type parameter.
//!
//! | Made by | Storage |
//! | --- | --- |
//! | `#[per_cpu]` | [`Static<T>`], the default |
//! | `#[per_cpu(cache_aligned)]` | [`Static<T, CacheLine>`] |
//! | `#[per_cpu(page_aligned)]` | [`Static<T, Page>`] |
//! | `#[per_cpu(lazy)]` | [`Lazy<T>`], with the same choices of alignment |
//! | `PerCpuBox::new` | `Boxed<T>` |
//! | [`field!`](crate::field) | [`Part<S>`], where `S` is the storage of the whole value |
//!
//! A function that takes any of them is generic over `S: Storage + ?Sized`.

mod alignment;
mod fixed;
#[cfg(has_heap)]
pub(crate) mod heap;
mod lazy;
mod nesting;
mod once;
mod part;
mod traits;

pub use alignment::{CacheLine, Page};
pub use fixed::Static;
#[cfg(has_heap)]
pub use heap::Boxed;
pub use lazy::Lazy;
pub use part::Part;
pub use traits::Storage;
#[cfg(any(has_heap, target_has_atomic = "64"))]
pub(crate) use traits::try_locate;
pub(crate) use traits::{InTemplate, Whole, find, locate, route};
