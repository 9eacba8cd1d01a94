//! The template, and the areas that are copies of it. It uses `word/`.

mod area;
mod link_check;
pub(crate) mod registry;
#[cfg(not(bare_metal))]
pub(crate) mod sparse;
mod table;
pub(crate) mod template;

pub use area::Area;
#[cfg(has_heap)]
pub(crate) use area::{BLOCKS, BlockEntry};
#[cfg(not(bare_metal))]
pub(crate) use table::spares;
pub(crate) use table::{Areas, area_at, area_count, areas};

/// Declares a per-CPU static for the runtime's own use, to be reached through [`Area::get`].
macro_rules! runtime_variable {
    ($(#[$attr:meta])* $vis:vis static $name:ident: $ty:ty = $init:expr;) => {
        $(#[$attr])*
        #[percpu_runtime_macros::in_template]
        $vis static $name: $crate::memory::template::Original<$ty> = {
            use $crate::memory::registry::{Entry, PERCPU_VARIABLES, Variable};

            #[linkme::distributed_slice(PERCPU_VARIABLES)]
            static ENTRY: Entry = Entry::new(
                &Variable::new::<$ty, _>("percpu_runtime", stringify!($name), &$name),
            );
            $crate::memory::template::Original::new(const { $init })
        };
    };
}
pub(crate) use runtime_variable;
