//! Running a function as the owner of each CPU.

use core::time::Duration;
use core::{error, fmt};

use super::id::CpuId;
use super::irq_guard::IrqGuard;
use crate::backend::{self, CpuSet};

/// Runs `f` once for each CPU, as its owner, and waits for all of them.
///
/// In a process, the calling thread claims each area in turn, spares included. That allocates, so
/// it is not for signal handlers. Inside `f`, new guards and `this_cpu_*` act on the visited area.
/// If `f` keeps a guard, that keeps its area; but afterwards they act on the caller's area, or on
/// the first one kept.
///
/// In a kernel, each online CPU runs `f` in an interrupt. The caller may have interrupts masked.
/// While it waits it runs what other CPUs ask of it, so it must not hold a lock that their
/// functions take. It takes an [`IrqGuard`]. A panic in `f` does not unwind. A guard that `f`
/// forgets is as any other: that CPU switches tasks no more, and its next `IrqGuard` leaves
/// interrupts masked.
///
/// # Errors
///
/// The error names the CPUs on which `f` did not run. It waits about a second for one that is busy.
/// [`on_each_cpu_within`] takes another limit.
///
/// - In a kernel, a busy CPU is one that takes no interrupt.
/// - In a process, it is one whose area a guard holds. The second starts again at each area that
///   comes free. On Linux it grows with the queue of threads that wait for a CPU.
/// - A caller that holds a guard, as in a nested call, does not wait for an area whose holder is
///   also in this function. Each might wait for the other, so the error comes at once.
///
/// ```
/// use percpu_runtime::{Local, on_each_cpu, per_cpu};
///
/// #[per_cpu]
/// static HITS: Local<u64> = Local::new(0);
///
/// HITS.this_cpu_add(9);
/// on_each_cpu(|guard| HITS.local(guard).set(0))?;
/// assert_eq!(HITS.sum(), 0);
/// # Ok::<(), percpu_runtime::BusyCpus>(())
/// ```
#[doc(alias = "smp_call_function")]
pub fn on_each_cpu(f: impl Fn(&IrqGuard) + Sync) -> Result<(), BusyCpus> {
    visit(f, None)
}

/// As [`on_each_cpu`], but it waits for busy CPUs only as long as `limit`, whatever keeps them.
///
/// # Errors
///
/// The error names the CPUs on which `f` did not run.
///
/// ```
/// use core::time::Duration;
/// use percpu_runtime::on_each_cpu_within;
///
/// if let Err(busy) = on_each_cpu_within(Duration::from_millis(50), |_| ()) {
///     eprintln!("skipped for now: {busy}");
/// }
/// ```
pub fn on_each_cpu_within(limit: Duration, f: impl Fn(&IrqGuard) + Sync) -> Result<(), BusyCpus> {
    visit(f, Some(limit))
}

fn visit(f: impl Fn(&IrqGuard) + Sync, limit: Option<Duration>) -> Result<(), BusyCpus> {
    let missed = backend::on_each_cpu(&|| IrqGuard::scope(&f), limit);
    if missed.iter().next().is_none() { Ok(()) } else { Err(BusyCpus(missed)) }
}

/// The CPUs that stayed busy, so that [`on_each_cpu`] did not run on them. It ran on all others.
#[derive(Clone, PartialEq, Eq)]
pub struct BusyCpus(CpuSet);

impl BusyCpus {
    /// The CPUs, by rising index. There is at least one.
    pub fn cpus(&self) -> impl Iterator<Item = CpuId> {
        self.0.iter().map(CpuId)
    }
}

impl fmt::Debug for BusyCpus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("BusyCpus")?;
        f.debug_list().entries(self.cpus()).finish()
    }
}

impl fmt::Display for BusyCpus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, cpu) in self.cpus().enumerate() {
            write!(f, "{}CPU {cpu}", if position == 0 { "" } else { ", " })?;
        }
        f.write_str(" stayed busy; look for a guard that is held for long, or was forgotten")
    }
}

impl error::Error for BusyCpus {}
