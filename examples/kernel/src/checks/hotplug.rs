//! A CPU is powered off, and booted again.

use percpu_runtime::{Local, cpus, on_each_cpu, online_cpus, per_cpu};

use super::Verdict;
use crate::smp;

#[per_cpu]
static COUNT: Local<u64> = Local::new(0);

/// The distance to the area would not be a canonical address, which the GS base cannot hold.
#[cfg(all(target_arch = "x86_64", not(any(percpu_base = "area", percpu_base = "kernel"))))]
fn distant_memory_is_refused() -> bool {
    use core::ptr::{self, NonNull};

    use percpu_runtime::kernel::{self, StartError};

    let lowest_kernel_address = ptr::without_provenance_mut::<u8>(0xffff_8000_0000_0000);
    let memory = ptr::slice_from_raw_parts_mut(lowest_kernel_address, 1 << 20);
    // SAFETY: the call is refused, and so touches nothing.
    let outcome = unsafe { kernel::add_area(smp::CPUS, 0xff, NonNull::new(memory).unwrap()) };
    outcome == Err(StartError::OutOfReach)
}

pub fn check() -> Verdict {
    #[cfg(all(target_arch = "x86_64", not(any(percpu_base = "area", percpu_base = "kernel"))))]
    ensure!(distant_memory_is_refused());

    let last = cpus().last().unwrap();
    smp::run_on_all(|| COUNT.this_cpu_add(10));

    smp::take_offline(last);
    println!(
        "CPU {last} is offline; {} are online; the sum is {}",
        online_cpus().count(),
        COUNT.sum()
    );
    ensure!(online_cpus().count() == 3 && COUNT.sum() == 40);
    ensure!(on_each_cpu(|guard| COUNT.local(guard).inc()).is_ok());

    smp::bring_online(last);
    smp::run_on_all(|| COUNT.this_cpu_add(100));
    ensure!(COUNT.iter().map(Local::read).eq([111, 111, 111, 110]));
    Ok(())
}
