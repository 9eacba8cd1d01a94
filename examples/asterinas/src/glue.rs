//! All that a kernel on `ostd` does for the library. `ostd` keeps the GS base.

use core::time::Duration;

use ostd::cpu::CpuId;
use ostd::irq::{self, DisabledLocalIrqGuard, InterruptLevel};
use ostd::task::{self, DisabledPreemptGuard};
use ostd::{arch, cpu_local, smp};
use percpu_runtime::kernel::{self, AreaPool, KeptGuard, Kernel, Masking, Preemption, StartError};
use percpu_runtime::{define_per_cpu, register_kernel};

cpu_local! {
    /// As one of `ostd`'s own variables, the area is at the same distance from each CPU's GS base.
    static AREA: AreaPool<{ 16 << 10 }> = AreaPool::new();
}

define_per_cpu! {
    static PINNED: KeptGuard<DisabledPreemptGuard> = KeptGuard::new();
    static MASKED: KeptGuard<DisabledLocalIrqGuard> = KeptGuard::new();
}

/// Each CPU calls this before it uses a `#[per_cpu]` static.
pub fn start_this_cpu() -> Result<(), StartError> {
    let _masked = irq::disable_local();
    let cpu = CpuId::current_racy();
    let index = u32::from(cpu) as usize;
    AREA.get_on_cpu(cpu).add_areas(index, &[index as u64])?;
    // SAFETY: interrupts are masked, and `Ostd` gives the reasons why the other terms hold.
    unsafe { kernel::start_cpu(index) }.map(drop)
}

struct Ostd;

// SAFETY: each CPU starts before it runs a task or a timer callback. `ostd` keeps the GS base with
// the CPU, and panics at a switch under one of its guards. `keep_at` covers unmasking out of order.
// No handler shares a guard with a task, and no NMI or fault handler takes one.
unsafe impl Kernel for Ostd {
    fn send_ipi(cpu: u64) {
        smp::inter_processor_call(&CpuId::new(cpu as u32).into(), kernel::handle_ipi);
    }

    fn now() -> Duration {
        Duration::from_millis(arch::read_tsc() / (arch::tsc_freq() / 1000))
    }
}

// SAFETY: the kept guard holds `ostd`'s count above zero.
unsafe impl Preemption for Ostd {
    fn disable() {
        // SAFETY: the guard keeps the task alone on its CPU.
        unsafe { PINNED.keep(task::disable_preempt()) };
    }

    unsafe fn enable() {
        // SAFETY: it undoes one `disable`.
        unsafe { PINNED.release() };
    }
}

// SAFETY: the kept guard masks. If an older guard unmasks under it, no handler gets past `keep_at`.
unsafe impl Masking for Ostd {
    fn mask() {
        // SAFETY: `ostd` switches no task under this guard, nor under the one in `PINNED`.
        unsafe { MASKED.keep_at(InterruptLevel::current().as_u8().into(), irq::disable_local()) };
    }

    unsafe fn unmask() {
        // SAFETY: it undoes one `mask`.
        unsafe { MASKED.release() };
    }
}

register_kernel!(Ostd);
