//! Listing the variables, printing the layout, and naming the backend.

use core::fmt;

use crate::backend::{self, Backend, PortableCause};
use crate::layout::descriptor::Variable;
use crate::layout::{placement, template};

/// Each per-CPU static in the program, in no particular order.
///
/// The fallback has no help from the linker, so there it lists only those that have been used.
///
/// ```
/// use percpu_runtime::{per_cpu, variables};
///
/// #[per_cpu]
/// static BUCKETS: [u32; 4] = [0; 4];
///
/// BUCKETS.with(|_| ());
/// let buckets = variables().find(|variable| variable.name() == "BUCKETS").unwrap();
/// assert_eq!((buckets.type_name(), buckets.size(), buckets.align()), ("[u32; 4]", 16, 4));
/// ```
#[inline]
pub fn variables() -> impl Iterator<Item = &'static Variable> + Clone {
    placement::variables().filter(|variable| !variable.is_internal())
}

/// A table of what each area holds, by rising offset. `Display` prints it, without allocating.
///
/// It includes the runtime's own variables. The format is for people, and may change.
///
/// ```
/// #[percpu_runtime::per_cpu]
/// static TICKS: u64 = 0;
///
/// TICKS.with(|_| ());
/// let table = percpu_runtime::layout_table().to_string();
/// assert!(table.contains("TICKS: u64"));
/// ```
#[inline]
pub fn layout_table() -> LayoutTable {
    LayoutTable(())
}

/// What [`layout_table`] returns.
#[derive(Clone, Copy, Debug)]
#[must_use = "the table does nothing unless it is printed"]
pub struct LayoutTable(());

impl fmt::Display for LayoutTable {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "  offset     size  align  variable")?;
        // A selection sort, as there may be no heap. Position breaks ties between empty variables.
        let keyed =
            placement::variables().enumerate().map(|(position, v)| ((v.offset(), position), v));
        let mut printed = None;
        while let Some((key, variable)) =
            keyed.clone().filter(|&(key, _)| Some(key) > printed).min_by_key(|&(key, _)| key)
        {
            let (offset, size, align) = (variable.offset(), variable.size(), variable.align());
            let (module, name, ty) =
                (variable.module_path(), variable.name(), variable.type_name());
            writeln!(f, "{offset:8} {size:8} {align:6}  {module}::{name}: {ty}")?;
            printed = Some(key);
        }
        let layout = template::extent().layout();
        write!(f, "{} bytes for each CPU, aligned to {}", layout.size(), layout.align())
    }
}

/// The backend in use. A process chooses it once, on first use.
///
/// That first use reads two files in `/sys`. Call this before a sandbox forbids it.
///
/// `PERCPU_BACKEND=portable` in the environment forces [`Backend::Portable`].
///
/// ```
/// println!("per-CPU data runs on the {} backend", percpu_runtime::backend());
/// ```
#[inline]
pub fn backend() -> Backend {
    backend::kind()
}

/// Why the portable backend was chosen, if it was.
///
/// ```
/// use percpu_runtime::{Backend, backend, portable_cause};
///
/// if let Some(cause) = portable_cause() {
///     assert_eq!(backend(), Backend::Portable);
///     eprintln!("per-CPU data takes the slower path: {cause}");
/// }
/// ```
#[inline]
pub fn portable_cause() -> Option<PortableCause> {
    backend::portable_cause()
}
