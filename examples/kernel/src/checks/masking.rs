//! An `IrqGuard` keeps interrupts out.

use core::time::Duration;

use percpu_runtime::IrqGuard;

use super::Verdict;
use crate::{TICKS, arch, smp};

/// Waits for several periods of the timer, and tells whether this CPU took none of its interrupts.
pub fn is_masked() -> bool {
    let (ticks, end) = (TICKS.this_cpu_read(), arch::now() + Duration::from_millis(30));
    smp::wait_until(|| arch::now() > end);
    TICKS.this_cpu_read() == ticks
}

/// Waits for this CPU's next timer interrupt, and tells whether it came.
pub fn is_unmasked() -> bool {
    let (ticks, end) = (TICKS.this_cpu_read(), arch::now() + Duration::from_secs(2));
    smp::wait_until(|| TICKS.this_cpu_read() != ticks || arch::now() > end);
    TICKS.this_cpu_read() != ticks
}

pub fn check() -> Verdict {
    let (first, second) = (IrqGuard::new(), IrqGuard::new());
    ensure!(is_masked());
    drop(first);
    ensure!(is_masked());
    drop(second);
    ensure!(is_unmasked());
    Ok(())
}
