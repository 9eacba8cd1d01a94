//! Naming CPUs, and owning one. It uses `backend/` and the folders below that.

pub(crate) mod each;
pub(crate) mod id;
pub(crate) mod irq_guard;
pub(crate) mod preempt_guard;
