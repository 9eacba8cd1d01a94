//! What a kernel gives to calls between CPUs: an interrupt, its handler and a clock. `visit.rs`
//! makes the calls.

use core::ptr;
use core::time::Duration;

use super::{IS_PROCESS, preempt, state};
use crate::layout::area::Area;
use crate::word::atomic::Ordering::{Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicPtr, AtomicUsize};

/// What [`on_each_cpu`](crate::on_each_cpu) and [`on_cpu`](crate::on_cpu) need, and nothing else does.
///
/// A kernel gives these two in its [`Kernel`](super::Kernel), or later through
/// [`register_cross_calls`]. With neither, an `on_each_cpu` that must reach another CPU panics.
///
/// # Safety
///
/// The interrupt's handler calls [`handle_ipi`], and masking keeps it out.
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
protect!(REGISTERED);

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
    REGISTERED.store(ptr::from_ref(calls).cast_mut(), Release);
}

#[inline]
fn registered() -> &'static Registered {
    // SAFETY: it is null, or leads to a constant.
    unsafe { REGISTERED.load(Acquire).as_ref() }.expect(
        "`on_each_cpu` needs interrupts and a clock; \
         implement `send_ipi` and `now` in `Kernel`, or call `kernel::register_cross_calls` first",
    )
}

#[inline]
pub(super) fn send_ipi(hardware_id: u64) {
    (registered().send_ipi)(hardware_id);
}

#[inline]
pub(super) fn now() -> Duration {
    (registered().now)()
}

/// What a mailbox points at. It lives on the caller's stack.
pub(super) struct Call<'f> {
    pub(super) f: &'f (dyn Fn() + Sync),
    /// The number of mailboxes that have it, and of CPUs that are running it.
    pub(super) outstanding: AtomicUsize,
}

/// Runs the function that another CPU has posted for this one, if any.
///
/// Call it from the interrupt that [`Kernel::send_ipi`](super::Kernel::send_ipi) raises, after
/// acknowledging that. The function takes an [`IrqGuard`](crate::IrqGuard).
#[inline]
pub fn handle_ipi() {
    /// `extern "C"` stops a panic from leaving the caller to wait for ever.
    #[inline]
    extern "C" fn serve() {
        preempt::disable();
        empty_mailbox(state::current_area(), |f| f());
        // SAFETY: it undoes the call above.
        unsafe { preempt::enable() };
    }

    if !IS_PROCESS {
        serve();
    }
}

/// Takes the call that is in the mailbox of `area`, if any, and settles it with `run`.
#[inline]
pub(super) fn empty_mailbox(area: Area, run: impl FnOnce(&dyn Fn())) {
    let mailbox = &state::of(area).mailbox;
    if mailbox.load(Relaxed).is_null() {
        return;
    }
    let call = mailbox.swap(ptr::null_mut(), Acquire).cast::<Call<'_>>();
    if !call.is_null() {
        // SAFETY: the caller waits while this post is outstanding. After the subtraction the call
        // may be gone, and no reference to it is left.
        unsafe {
            run((*call).f);
            (*call).outstanding.fetch_sub(1, Release);
        }
    }
}
