//! Each event is counted three times: by its kind, in a `Cell`, and in a variable of `ostd`'s.

use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicU64};

use ostd::cpu::{CpuId, PinCurrentCpu};
use ostd::{cpu_local, task};
use percpu_runtime::{Local, PerCpu, define_per_cpu};

define_per_cpu! {
    pub static STEPS: Local<u64> = Local::new(0);
    pub static SYSTEM_CALLS: Local<u64> = Local::new(0);
    pub static TICKS: Local<u64> = Local::new(0);
    /// Tasks and the timer share it, so each use takes an `IrqGuard`.
    pub static EVENTS: Cell<u64> = Cell::new(0);
}

cpu_local! {
    static OSTD_EVENTS: AtomicU64 = AtomicU64::new(0);
}

/// The checks clear it, so that the counts stand still.
pub static COUNTS_TICKS: AtomicBool = AtomicBool::new(true);

pub fn count(kind: &PerCpu<Local<u64>>) {
    // `ostd` switches tasks only where they yield, halt or enter user mode, so all three agree on
    // the CPU.
    kind.this_cpu_inc();
    EVENTS.update(|events| events + 1);
    OSTD_EVENTS.get_on_cpu(task::disable_preempt().current_cpu()).fetch_add(1, Relaxed);
}

pub fn on_tick() {
    if COUNTS_TICKS.load(Relaxed) {
        count(&TICKS);
    }
}

/// What `ostd`'s variable has counted on the CPU with this index.
pub fn ostd_events(index: usize) -> u64 {
    OSTD_EVENTS.get_on_cpu(CpuId::new(index as u32)).load(Relaxed)
}
