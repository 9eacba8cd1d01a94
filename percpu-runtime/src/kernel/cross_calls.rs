//! Interrupts and a clock that come from a crate above the one that registers the kernel.

use core::ptr;
use core::time::Duration;

use crate::word::atomic::{AtomicPtr, Ordering};

/// What [`on_each_cpu`](crate::on_each_cpu) needs, and nothing else does.
///
/// A kernel gives these two in its [`Kernel`](super::Kernel), or later through
/// [`register_cross_calls`]. With neither, an `on_each_cpu` that must reach another CPU panics.
///
/// # Safety
///
/// The interrupt's handler calls [`handle_ipi`](super::handle_ipi), and masking keeps it out.
pub unsafe trait CrossCalls {
    /// Interrupts the CPU with this hardware id.
    ///
    /// Earlier writes must be visible to the handler. x2APIC needs a fence before the write that
    /// sends the interrupt, and the GIC needs a `dsb`. The CPU may have just stopped.
    fn send_ipi(hardware_id: u64);

    /// The time since some fixed moment. It must advance with interrupts masked.
    ///
    /// It only limits how long `on_each_cpu` waits, so a rough clock will do.
    fn now() -> Duration;
}

struct Registered {
    send_ipi: fn(u64),
    now: fn() -> Duration,
}

static REGISTERED: AtomicPtr<Registered> = AtomicPtr::new(ptr::null_mut());

/// Gives the defaults of [`Kernel`](super::Kernel) their interrupts and their clock.
///
/// ```
/// use core::time::Duration;
/// use percpu_runtime::kernel::{self, CrossCalls};
/// # mod gic { pub fn send(_: u64) {} }
/// # mod timer { pub fn uptime() -> core::time::Duration { Default::default() } }
///
/// struct Board;
///
/// // SAFETY: the handler of this interrupt calls `kernel::handle_ipi`.
/// unsafe impl CrossCalls for Board {
///     fn send_ipi(hardware_id: u64) {
///         gic::send(hardware_id);
///     }
///
///     fn now() -> Duration {
///         timer::uptime()
///     }
/// }
///
/// kernel::register_cross_calls::<Board>();
/// ```
pub fn register_cross_calls<C: CrossCalls>() {
    let calls: &'static Registered = const { &Registered { send_ipi: C::send_ipi, now: C::now } };
    REGISTERED.store(ptr::from_ref(calls).cast_mut(), Ordering::Release);
}

fn registered() -> &'static Registered {
    // SAFETY: it is null, or leads to a constant.
    unsafe { REGISTERED.load(Ordering::Acquire).as_ref() }.expect(
        "`on_each_cpu` needs interrupts and a clock; \
         implement `send_ipi` and `now` in `Kernel`, or call `kernel::register_cross_calls` first",
    )
}

pub(super) fn send_ipi(hardware_id: u64) {
    (registered().send_ipi)(hardware_id);
}

pub(super) fn now() -> Duration {
    (registered().now)()
}
