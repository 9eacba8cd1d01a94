//! Bringing CPUs up and down, and giving them work.

use core::hint::spin_loop;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicPtr};

use percpu_runtime::{CpuId, IrqGuard, PreemptGuard, cpus, define_per_cpu, kernel, online_cpus};
use spin::mutex::SpinMutex;

use crate::arch;
use crate::memory::Stack;
#[cfg(percpu_base = "kernel")]
use crate::own_state::{self, add_area};

pub const CPUS: usize = 4;

static STACKS: [Stack; CPUS] = [const { Stack::new() }; CPUS];

/// The boot code gives this to the CPU that is starting.
pub static NEXT_STACK: AtomicPtr<u8> = AtomicPtr::new(STACKS[0].end());

define_per_cpu! {
    /// What this CPU should run next. It is cleared when that is done.
    static JOB: SpinMutex<Option<fn()>> = SpinMutex::new(None);
    static MUST_STOP: AtomicBool = AtomicBool::new(false);
}

/// The boot CPU's area comes from the image, so that it can start before any allocator. The others
/// come from the heap, one by one. Each could be on its own memory node.
#[cfg(not(percpu_base = "kernel"))]
fn add_area(index: usize, hardware_id: u64) {
    static POOL: kernel::AreaPool<{ 32 << 10 }> = kernel::AreaPool::new();

    if index == 0 {
        return POOL.add_areas(0, &[hardware_id]).unwrap();
    }
    let layout = kernel::area_layout();
    // SAFETY: the size is not zero. The memory is never freed, and only the boot CPU adds areas.
    unsafe {
        let start = core::ptr::NonNull::new(alloc::alloc::alloc(layout)).unwrap();
        let memory = core::ptr::NonNull::slice_from_raw_parts(start, layout.size());
        kernel::add_area(index, hardware_id, memory).unwrap();
    }
}

pub fn start_boot_cpu() {
    add_area(0, arch::hardware_id());
    start_this_cpu(0);
}

pub fn start_other_cpus() {
    let others = arch::HARDWARE_IDS.into_iter().filter(|&id| id != arch::hardware_id());
    (1..).zip(others).for_each(|(index, hardware_id)| add_area(index, hardware_id));
    cpus().skip(1).for_each(bring_online);
}

fn start_this_cpu(index: usize) {
    // SAFETY: interrupts are masked until the CPU has its area, and no guard is held after that.
    unsafe {
        #[cfg(percpu_base = "kernel")]
        own_state::set_register(index);
        kernel::start_cpu(index).unwrap();
        #[cfg(percpu_base = "kernel")]
        own_state::assert_register_is_untouched(index);
        arch::unmask_interrupts();
    }
}

pub fn is_online(cpu: CpuId) -> bool {
    online_cpus().any(|online| online == cpu)
}

pub fn bring_online(cpu: CpuId) {
    NEXT_STACK.store(STACKS[cpu.index()].end(), Release);
    arch::power_on_cpu(kernel::hardware_id(cpu));
    wait_until(|| is_online(cpu));
}

pub fn take_offline(cpu: CpuId) {
    MUST_STOP.remote(cpu).store(true, Relaxed);
    wait_until(|| !is_online(cpu));
}

/// The life of each CPU but the first. Its timer wakes it to look for work.
pub fn run_secondary() -> ! {
    let cpu = cpus().find(|&cpu| kernel::hardware_id(cpu) == arch::hardware_id()).unwrap();
    start_this_cpu(cpu.index());
    while !MUST_STOP.remote(cpu).swap(false, Acquire) {
        run_job();
        arch::wait_for_interrupt();
    }
    arch::mask_interrupts();
    // SAFETY: interrupts are masked, and this CPU does nothing more until it boots again.
    unsafe { kernel::stop_cpu() }.unwrap();
    #[cfg(percpu_base = "kernel")]
    own_state::assert_register_is_untouched(cpu.index());
    arch::power_off_cpu()
}

/// Runs `job` on each online CPU at once, with interrupts enabled, and waits for all of them.
pub fn run_on_all(job: fn()) {
    online_cpus().for_each(|cpu| with_job(cpu, |slot| *slot = Some(job)));
    run_job();
    wait_until(|| online_cpus().all(|cpu| with_job(cpu, |slot| slot.is_none())));
}

fn run_job() {
    let cpu = this_cpu();
    if let Some(job) = with_job(cpu, |slot| *slot) {
        job();
        with_job(cpu, |slot| *slot = None);
    }
}

fn with_job<R>(cpu: CpuId, f: impl FnOnce(&mut Option<fn()>) -> R) -> R {
    IrqGuard::scope(|_| f(&mut JOB.remote(cpu).lock()))
}

pub fn this_cpu() -> CpuId {
    PreemptGuard::new().cpu()
}

pub fn wait_until(is_done: impl Fn() -> bool) {
    while !is_done() {
        spin_loop();
    }
}
