//! The macros that declare variables.

/// Gives each CPU its own copy of a static.
///
/// `static X: T = init;` becomes a [`PerCpu<T>`](crate::PerCpu). `init` is a constant expression.
/// The static may be at module level or in a function, and its visibility, documentation, `cfg`
/// and lint attributes work as usual. As it is always linked in, it is never reported as unused.
///
/// ```
/// use percpu_runtime::{Local, per_cpu};
///
/// #[per_cpu]
/// static PACKETS: Local<u64> = Local::new(0);
///
/// PACKETS.this_cpu_add(3);
/// assert_eq!(PACKETS.sum(), 3);
/// ```
///
/// # Options
///
/// | Option | Effect |
/// | --- | --- |
/// | `lazy` | `init` is any expression, and runs once for each copy, on its first use. See [`Lazy`](crate::storage::Lazy). |
/// | `cache_aligned` | Each copy has its 128-byte cache lines to itself. |
/// | `page_aligned` | Each copy has its 4096-byte pages to itself. |
/// | `offset = bytes` | Each copy is that far into its area, for x86_64 [entry code](crate::kernel#from-assembly). Other targets may ignore it. |
/// | `crate = path` | Names this crate, where it is renamed or re-exported. It must name nothing else. |
///
/// The first three change the [storage](crate::storage) parameter of the type, not its methods.
///
/// ```
/// use core::cell::RefCell;
/// use percpu_runtime::per_cpu;
///
/// #[per_cpu(lazy, cache_aligned)]
/// static SCRATCH: RefCell<Vec<u8>> = RefCell::new(vec![0; 1024]);
///
/// assert_eq!(SCRATCH.with_borrow(Vec::len), 1024);
/// ```
#[doc(alias = "DEFINE_PER_CPU", alias = "def_percpu", alias = "cpu_local")]
#[doc(inline)]
pub use percpu_runtime_macros::per_cpu;

use super::per_cpu::PerCpu;
use super::storage::{InTemplate, Lazy, Static};
use crate::memory::{Original, Variable};

/// Declares several per-CPU statics, in the syntax of `thread_local!`.
///
/// Each is what [`#[per_cpu]`](crate::per_cpu) would make it, and may carry that attribute for its
/// options. The macro works under a renamed crate with no argument.
///
/// ```
/// use core::cell::{Cell, RefCell};
/// use percpu_runtime::define_per_cpu;
///
/// define_per_cpu! {
///     static DEPTH: Cell<u32> = Cell::new(0);
///     pub static NAMES: RefCell<Vec<&str>> = const { RefCell::new(Vec::new()) };
///     #[per_cpu(lazy)]
///     static LABEL: String = format!("worker {}", 7);
/// }
///
/// assert_eq!(DEPTH.get(), 0);
/// LABEL.with(|label| assert_eq!(label, "worker 7"));
/// ```
#[macro_export]
macro_rules! define_per_cpu {
    ($($declarations:tt)*) => {
        $crate::__private::declare! { $crate; $($declarations)* }
    };
}

/// The registry's record of a declared static.
pub const fn describe<T, S: InTemplate>(
    module_path: &'static str,
    name: &'static str,
    variable: &'static PerCpu<T, S>,
) -> Variable {
    Original::<S::Copy>::describe::<T>(core::ptr::from_ref(variable).cast(), module_path, name)
}

/// # Safety
///
/// The result is a static in the template, which the registered `variable` describes. `value` is a
/// constant.
pub const unsafe fn new_static<T, A>(
    value: T,
    variable: &'static Variable,
) -> PerCpu<T, Static<T, A>> {
    // SAFETY: the terms are the same, and the storage holds a `T`.
    unsafe { PerCpu::with_storage(Static::new(value, variable)) }
}

/// # Safety
///
/// As for [`new_static`].
pub const unsafe fn new_lazy<T, A>(
    init: fn() -> T,
    variable: &'static Variable,
) -> PerCpu<T, Lazy<T, A>> {
    // SAFETY: as above.
    unsafe { PerCpu::with_storage(Lazy::new(init, variable)) }
}
