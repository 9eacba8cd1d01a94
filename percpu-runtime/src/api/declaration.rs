//! Declaring a static: the macros, what they expand to, and the storage of a plain one.

/// Gives each CPU its own copy of a static.
///
/// `static X: T = init;` becomes a [`PerCpu<T>`](crate::PerCpu). `init` is a constant expression.
/// The static may be at module level or in a function, and its visibility, documentation, `cfg`
/// and lint attributes work as usual. As it is always linked in, it is never reported as unused.
///
/// The initial value is stored in the program's file, zeros too. A large buffer of zeros belongs in
/// `PerCpuBox::zeroed`.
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
/// | `offset = bytes` | Each copy is that far into its area, for [entry code](crate::kernel#from-assembly). A build that cannot do that says so. |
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
use crate::layout::area::Area;
use crate::layout::descriptor::Variable;
use crate::layout::storage::{Route, Storage, Whole, debug_as_name};
use crate::layout::template::Original;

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
    // SAFETY: the static is registered and in the template, and the storage holds a `T`.
    unsafe { PerCpu::with_storage(Static(Original::new(Aligned::new(value), variable))) }
}

/// A storage that is itself in the template.
///
/// # Safety
///
/// It has the layout of an `Original<Self::Copy>`.
pub unsafe trait InTemplate {
    /// What each area has.
    type Copy;
}

/// The storage of a plain static: each area starts with a copy of the initial value.
///
/// `A` is `()`, [`CacheLine`] or [`Page`].
#[repr(transparent)]
pub struct Static<T, A = ()>(Original<Aligned<T, A>>);

// SAFETY: a `PerCpu` with this storage is a registered static, so each area has a copy of it.
unsafe impl<T, A> Whole for Static<T, A> {
    #[inline(always)]
    fn find(&self, area: Area) -> Option<*mut u8> {
        Some(self.locate(area))
    }

    #[inline(always)]
    fn locate(&self, area: Area) -> *mut u8 {
        area.copy(&self.0).cast()
    }

    #[inline(always)]
    fn route(&self) -> Route {
        Route::Direct { address: self.0.address() }
    }

    #[inline(always)]
    fn specimen(&self) -> *const u8 {
        self.0.specimen()
    }
}

impl<T, A> Storage for Static<T, A> {}
// SAFETY: it is transparent.
unsafe impl<T, A> InTemplate for Static<T, A> {
    type Copy = Aligned<T, A>;
}
debug_as_name!(Static<T, A>);

/// The alignment of `#[per_cpu(cache_aligned)]`: 128 bytes, as many processors fetch 64-byte lines
/// in pairs.
#[derive(Debug)]
#[non_exhaustive]
#[repr(align(128))]
pub struct CacheLine;

/// The alignment of `#[per_cpu(page_aligned)]`: 4096 bytes.
#[derive(Debug)]
#[non_exhaustive]
#[repr(align(4096))]
pub struct Page;

/// A `T` at the start of memory that is also aligned as `A` is.
#[derive(Debug)]
#[repr(C)]
pub struct Aligned<T, A> {
    _align: [A; 0],
    pub(crate) value: T,
}

impl<T, A> Aligned<T, A> {
    pub(crate) const fn new(value: T) -> Self {
        Self { _align: [], value }
    }
}
