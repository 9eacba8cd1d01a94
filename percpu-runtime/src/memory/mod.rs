//! The template, and the areas that are copies of it. It uses `word/`.

// From the bottom. Each uses only those before it.
mod line;
mod link_check;

mod descriptor;

#[cfg(not(fallback))]
mod registry;

pub(crate) mod placement;

mod original;
pub(crate) mod template;

mod area;
#[cfg(not(any(bare_metal, fallback)))]
pub(crate) mod sparse;

mod table;

pub use area::Area;
#[cfg(has_heap)]
pub(crate) use area::{BLOCKS, BlockEntry};
pub use descriptor::Variable;
#[cfg(has_heap)]
pub(crate) use line::CACHE_LINE;
pub(crate) use original::{Original, runtime_variable};
#[cfg(target_has_atomic = "64")]
pub(crate) use table::area_count;
#[cfg(not(bare_metal))]
pub(crate) use table::spares;
pub(crate) use table::{Areas, area_at, areas};
