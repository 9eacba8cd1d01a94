//! An `IrqGuard` keeps interrupts out, alone and beside the kernel's own masking.

use core::time::Duration;

use percpu_runtime::{IrqGuard, kernel};

use super::Verdict;
use crate::{TICKS, arch, smp};

/// Waits for several periods of the timer, and tells whether this CPU took none of its interrupts.
fn is_masked() -> bool {
    let (ticks, end) = (TICKS.this_cpu_read(), arch::now() + Duration::from_millis(30));
    smp::wait_until(|| arch::now() > end);
    TICKS.this_cpu_read() == ticks
}

/// Waits for this CPU's next timer interrupt, and tells whether it came.
fn is_unmasked() -> bool {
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

/// Safe code can carry a guard out of a masked section, or drop one inside it.
fn crosses_sections(without_interrupts: fn(&mut dyn FnMut())) -> Verdict {
    let mut guard = None;
    without_interrupts(&mut || guard = Some(IrqGuard::new()));
    let masked_after_the_section = is_masked();
    drop(guard);

    let (mut guard, mut masked_inside_the_section) = (Some(IrqGuard::new()), false);
    without_interrupts(&mut || {
        guard = None;
        masked_inside_the_section = is_masked();
    });
    ensure!(is_unmasked());
    ensure!(masked_after_the_section && masked_inside_the_section);
    Ok(())
}

pub fn with_a_shared_depth() -> Verdict {
    crosses_sections(|f| {
        kernel::mask_interrupts();
        f();
        // SAFETY: it undoes the call above.
        unsafe { kernel::unmask_interrupts() };
    })
}

pub fn with_a_saved_flag() -> Verdict {
    crosses_sections(|f| {
        let was_enabled = !is_masked();
        arch::mask_interrupts();
        f();
        if was_enabled {
            // SAFETY: this breaks the terms on purpose, but the guard protects no data.
            unsafe { arch::unmask_interrupts() };
        }
    })
}
