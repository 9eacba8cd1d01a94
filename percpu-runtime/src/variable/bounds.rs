//! `Sync` and `Send` under other names, so that a failed bound can name the right accessor.

/// A type that handlers and other CPUs may use at the same time: any `Sync` type.
///
/// Write `T: Sync` in generic code. This name only improves the compiler's message.
#[diagnostic::on_unimplemented(
    message = "a per-CPU `{Self}` cannot be shared with handlers or other CPUs",
    label = "`{Self}` is not `Sync`",
    note = "for a `Cell` or a `RefCell`, use `borrow(&IrqGuard::new())` or `with(|value| ...)`",
    note = "to change a value under a `PreemptGuard`, declare it as a `Local` or a `LocalLock`",
    note = "to reach the copies of other CPUs, use `on_each_cpu`"
)]
pub trait Shareable: Sync {}

#[diagnostic::do_not_recommend]
impl<T: Sync + ?Sized> Shareable for T {}

/// A type that the tasks of a CPU may use one after another: any `Send` type.
///
/// Write `T: Send` in generic code. This name only improves the compiler's message.
#[diagnostic::on_unimplemented(
    message = "a per-CPU `{Self}` cannot pass between the threads that run on its CPU",
    label = "`{Self}` is not `Send`",
    note = "use a type that is `Send`, such as `Arc` for `Rc`, or keep the value in `thread_local!`",
    note = "for a type that is `Sync`, use `local(&PreemptGuard::new())`"
)]
pub trait Sendable: Send {}

#[diagnostic::do_not_recommend]
impl<T: Send + ?Sized> Sendable for T {}
