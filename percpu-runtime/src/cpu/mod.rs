//! The guards. Each is proof that its task owns one CPU's area, and each handle borrows one.

mod irq;
mod preempt;

pub use irq::IrqGuard;
pub use preempt::PreemptGuard;
