//! Running a function as the owner of other CPUs.

use core::cell::Cell;
use core::time::Duration;
use core::{error, fmt};

use super::guards::IrqGuard;
use crate::backend::{self, CpuSet};
use crate::layout::area::CpuId;

/// Runs `f` once for each CPU, as its owner, and waits for all of them.
///
/// In a process, the calling thread claims each area in turn, spares included. That allocates, so
/// it is not for signal handlers. Inside `f`, new guards and `this_cpu_*` act on the visited area.
/// If `f` keeps a guard, that keeps its area. Afterwards they act on the caller's area while it has
/// a guard there, and then on the first one that is still kept.
///
/// It covers the areas that exist as it starts. A spare that is made meanwhile, or a CPU that is
/// started meanwhile, may be left out.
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
///   comes free. It is longer where many threads wait for a CPU, so that each holder gets a turn.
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
    let missed = backend::visit(None, &|| IrqGuard::scope(&f), limit);
    if missed.iter().next().is_none() { Ok(()) } else { Err(BusyCpus(missed)) }
}

/// Runs `f` as the owner of one CPU, and gives its result. It waits for no other CPU.
///
/// It works as [`on_each_cpu`] does. In a process it costs a system call, and in a kernel an
/// interrupt, so take a batch each time.
///
/// # Errors
///
/// The CPU stayed busy for about a second, or in a kernel is offline. `f` has not run.
///
/// ```
/// use percpu_runtime::{LocalStack, cpus, on_cpu, per_cpu};
///
/// #[per_cpu]
/// static IDS: LocalStack<usize, 8> = LocalStack::new();
///
/// IDS.this_cpu_push(7).unwrap();
/// let stolen = cpus().find_map(|cpu| on_cpu(cpu, |guard| IDS.local(guard).pop()).ok()?);
/// assert_eq!(stolen, Some(7));
/// ```
#[doc(alias = "smp_call_function_single")]
pub fn on_cpu<R: Send>(cpu: CpuId, f: impl FnOnce(&IrqGuard) -> R + Send) -> Result<R, BusyCpus> {
    /// A function on its way to the CPU, and its result on the way back.
    struct Errand<F, R>(Cell<Option<F>>, Cell<Option<R>>);

    // SAFETY: a visit to one CPU runs its function at most once, and the caller waits meanwhile.
    unsafe impl<F: Send, R: Send> Sync for Errand<F, R> {}

    impl<F: FnOnce(&IrqGuard) -> R, R> Errand<F, R> {
        fn run(&self) {
            self.1.set(self.0.take().map(IrqGuard::scope));
        }
    }

    let errand = Errand(Cell::new(Some(f)), Cell::new(None));
    backend::visit(Some(cpu.0), &|| errand.run(), None);
    errand.1.take().ok_or_else(|| {
        let mut missed = CpuSet::new();
        missed.insert(cpu.0);
        BusyCpus(missed)
    })
}

/// The CPUs that stayed busy, so that [`on_each_cpu`] or [`on_cpu`] did not run on them.
#[derive(Clone, PartialEq, Eq)]
pub struct BusyCpus(CpuSet);

impl BusyCpus {
    /// The CPUs, by rising index. There is at least one.
    #[inline]
    pub fn cpus(&self) -> impl Iterator<Item = CpuId> {
        self.0.iter().map(CpuId)
    }
}

impl fmt::Debug for BusyCpus {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("BusyCpus")?;
        f.debug_list().entries(self.cpus()).finish()
    }
}

impl fmt::Display for BusyCpus {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (position, cpu) in self.cpus().enumerate() {
            write!(f, "{}CPU {cpu}", if position == 0 { "" } else { ", " })?;
        }
        f.write_str(" stayed busy; look for a guard that is held for long, or was forgotten")
    }
}

impl error::Error for BusyCpus {}
