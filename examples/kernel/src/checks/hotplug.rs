//! A CPU is powered off, and booted again.

use percpu_runtime::{Local, cpus, on_each_cpu, online_cpus, per_cpu};

use super::Verdict;
use crate::smp;

#[per_cpu]
static COUNT: Local<u64> = Local::new(0);

pub fn check() -> Verdict {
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
