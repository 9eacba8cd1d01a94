//! Per-CPU variables for kernels and processes, with Linux's local atomic operations.
//!
//! ```
//! use percpu_runtime::{Local, PreemptGuard, cpus, per_cpu};
//!
//! #[per_cpu]
//! static HITS: Local<u64> = Local::new(0);
//!
//! HITS.this_cpu_inc();                                    // no guard needed
//! PreemptGuard::scope(|guard| HITS.local(guard).add(2));  // the handle cannot leave the scope
//! for cpu in cpus() {
//!     println!("CPU {cpu}: {}", HITS.remote(cpu).read()); // other CPUs may only read
//! }
//! assert_eq!(HITS.sum(), 3);
//! ```
//!
//! Each CPU has an *area* that holds its own copy of each variable. A *guard* makes a task the
//! owner of one area. In a [`kernel`], it turns preemption off. In a process, it claims the
//! current CPU's area; a thread that finds that claimed takes a *spare* area, and never waits.
//!
//! # What each access needs
//!
//! | To | Declare | Call | Guard | In an interrupt handler | In an NMI or signal handler |
//! | --- | --- | --- | --- | --- | --- |
//! | Count | [`Local`] | [`this_cpu_add`](PerCpu::this_cpu_add) and its kin | none | yes | yes |
//! | Count several times on one CPU | [`Local`] | [`local`](PerCpu::local) | [`PreemptGuard`] | yes | yes |
//! | Keep a cache of pointers | [`LocalStack`] | [`this_cpu_push`](PerCpu::this_cpu_push), [`this_cpu_pop`](PerCpu::this_cpu_pop) | none | yes | yes |
//! | Change any value | [`LocalLock`] | [`local`](PerCpu::local), then [`lock`](LocalRef::lock) | [`PreemptGuard`] | `try_lock` | `try_lock` |
//! | Change any value, with interrupts off | `Cell`, `RefCell` | [`borrow`](PerCpu::borrow) | [`IrqGuard`] | yes | no |
//! | The same, as with `thread_local!` | `Cell`, `RefCell` | [`with`](PerCpu::with), `get`, `set` | its own | yes | no |
//! | Read other CPUs' copies | any `Sync` type | [`remote`](PerCpu::remote), [`sum`](PerCpu::sum) | none | yes | yes |
//! | Change other CPUs' copies | any of these | [`on_cpu`], [`on_each_cpu`] | its own | yes | no |
//!
//! Two calls that are not inside one guard may run on different CPUs, and see different copies.
//!
//! Installing a handler is `unsafe`, and these are among its terms:
//!
//! - An NMI or signal handler takes no `IrqGuard`. On a core without compare-and-swap, an NMI only
//!   reads.
//! - A signal handler drops the guards that it takes, and no others, before it returns.
//! - The first use of a lazy static's copy, or of a box's copy in an area that came later, runs an
//!   initialiser. A handler that may be that first use must be able to run it.
//!
//! # Where values come from
//!
//! | Value | Made by |
//! | --- | --- |
//! | A static | [`#[per_cpu]`](per_cpu) or [`define_per_cpu!`] |
//! | A static with an initialiser that is not constant | `#[per_cpu(lazy)]` |
//! | One for each device or connection | `PerCpuBox` |
//! | One for each label or series, by the thousand | `PerCpuBox::zeroed`, `PerCpuBox::zeroed_slice` |
//! | A part of any of these | [`field!`] |
//! | A count with a cheap approximate total | `Counter` |
//!
//! # Features
//!
//! `alloc` adds `PerCpuBox` and `Counter::new` to a kernel that has a global allocator. A process
//! always has them. The other features are a kernel's build settings, which a library leaves alone.
//!
//! # The fallback
//!
//! Miri, WebAssembly and any system that the library does not know get a fallback that has no
//! linker section, assembly or system call. `--cfg percpu_backend="fallback"` forces it, as a
//! program made of Rust `dylib`s may need. It has the whole API, and [`backend`] calls it portable.
//! These differ:
//!
//! - It has 8 CPUs, or one on WebAssembly, whatever the machine has.
//! - A copy of a static is allocated on its first use, so that must not be in a signal handler.
//! - [`variables`] lists only the statics that have been used, and each has the offset 0.

#![no_std]

#[cfg(has_heap)]
extern crate alloc;
#[cfg(any(test, not(bare_metal)))]
extern crate std;

// The layers, from the bottom. Each uses only those before it, and the two backends use the
// interface that they implement.
mod word;

#[macro_use]
mod layout;

#[macro_use]
mod arch;

pub mod kernel;
#[cfg(not(bare_metal))]
mod process;

mod backend;

mod api;

mod extras;

pub use api::cpus::{Cpus, cpus, online_cpus};
pub use api::declaration::per_cpu;
pub use api::guards::{IrqGuard, PreemptGuard};
pub use api::local::{Local, LocalRef};
pub use api::lock::{LocalLock, LocalLockGuard};
pub use api::per_cpu::{Iter, PerCpu, Sendable, Shareable};
pub use api::visit::{BusyCpus, on_cpu, on_each_cpu, on_each_cpu_within};
pub use backend::{Backend, PortableCause};
#[cfg(has_heap)]
pub use extras::boxes::{BoxError, IntoIter, IterMut, PerCpuBox};
#[cfg(target_has_atomic = "64")]
pub use extras::counter::Counter;
pub use extras::introspection::{LayoutTable, backend, layout_table, portable_cause, variables};
pub use extras::stack::{LocalStack, StackItem};
pub use layout::area::CpuId;
pub use layout::descriptor::Variable;
pub use layout::storage::Storage;
pub use word::scalar::{Number, Scalar, Word};

pub mod storage {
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

    pub use crate::api::declaration::{CacheLine, Page, Static};
    pub use crate::api::field::Part;
    #[cfg(has_heap)]
    pub use crate::extras::boxes::Boxed;
    pub use crate::extras::lazy::Lazy;
    pub use crate::layout::storage::Storage;
}

/// What the macros expand to. It is not part of the API, and any release may change it.
#[doc(hidden)]
pub mod __private {
    #[cfg(uses_linkme)]
    pub use linkme;
    pub use percpu_runtime_macros::{declare, project};

    pub use crate::api::declaration::{describe, new_static};
    pub use crate::api::field::FieldPath;
    pub use crate::arch::hooks::Hooks;
    #[cfg(target_has_atomic = "64")]
    pub use crate::extras::counter::Share;
    pub use crate::extras::lazy::new_lazy;
    pub use crate::kernel::traits::{Implements, OrNot, warnings};
    #[cfg(uses_linkme)]
    pub use crate::layout::registry::PERCPU_VARIABLES;
    pub use crate::{__percpu_in_template as in_template, __percpu_register as register};
}

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
