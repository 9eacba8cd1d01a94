//! What a kernel tells the library.

use core::time::Duration;

use crate::arch::hooks::Hooks;

/// What only the kernel knows. Register the type with [`register_kernel!`](crate::register_kernel).
///
/// # Safety
///
/// By implementing this, the kernel takes on these terms:
///
/// 1. No CPU uses a guard or a `this_cpu_*` operation unless it has been started.
/// 2. While the library runs, the base register holds what [`start_cpu`](super::start_cpu) put
///    there. It belongs to the CPU: a task switch does not carry it along, and entry from user
///    mode restores it.
/// 3. No task switch happens, by preemption or by choice, unless [`may_preempt`](super::may_preempt)
///    is true. None happens by preemption while interrupts are masked.
/// 4. Nothing unmasks interrupts while an [`IrqGuard`](crate::IrqGuard) lives.
/// 5. No guard passes between a handler and the code that it interrupts.
/// 6. A handler that masking does not keep out, such as an NMI, takes no `IrqGuard`. Nor does it
///    call anything whose documentation says that it takes one.
/// 7. On riscv64, each return from a trap first drops the hart's reservation with an `sc`.
pub unsafe trait Kernel {
    /// Interrupts the CPU with this hardware id, which then calls [`handle_ipi`](super::handle_ipi).
    ///
    /// Earlier writes must be visible to that handler. x2APIC needs a fence before the write that
    /// sends the interrupt, and the GIC needs a `dsb`. The CPU may have just stopped.
    fn send_ipi(hardware_id: u64);

    /// The time since some fixed moment. It must advance with interrupts masked.
    ///
    /// It only limits how long [`on_each_cpu`](crate::on_each_cpu) waits, so a rough clock will do.
    fn now() -> Duration;

    /// Switches tasks, now that the last guard has dropped with a request pending.
    ///
    /// The library has taken the request and masked interrupts, and unmasks them when this
    /// returns. It is not called from code that had interrupts masked. A kernel that never calls
    /// `request_reschedule` can leave it out.
    fn reschedule() {}
}

/// A kernel's own preemption count. `--cfg percpu_preempt="kernel"` makes guards use it.
///
/// # Safety
///
/// Calls nest, and the count does not wrap. From `disable` to the matching `enable`, the task stays
/// on its CPU and no other task runs there. All three work in any handler, and none takes a guard.
#[diagnostic::on_unimplemented(
    note = "this build has `--cfg percpu_preempt=\"kernel\"`, so the kernel keeps the count"
)]
pub unsafe trait Preemption {
    /// Adds one to the count.
    fn disable();

    /// Takes one from the count, and may then switch tasks.
    ///
    /// # Safety
    ///
    /// It undoes one `disable`.
    unsafe fn enable();

    /// Whether the count is zero.
    fn is_preemptible() -> bool;
}

/// The base register and the interrupt mask of a processor that the library does not know.
///
/// It is needed on any processor but x86_64, aarch64 and riscv64, and on those with
/// `--cfg percpu_arch="kernel"`. Local operations are then relaxed atomics. On loongarch64,
/// `--cfg percpu_base="r21"` gives that register to the library's own assembly instead.
///
/// # Safety
///
/// `base` gives what `set_base` last stored on the same CPU, in one step that a task switch cannot
/// split. Before that it gives anything but an area's base. The masking functions do as they say,
/// and are compiler barriers. All four work in any handler, and none takes a guard.
#[diagnostic::on_unimplemented(
    note = "the library has no assembly for this build, so the kernel supplies the base and the masking",
    note = "on loongarch64, `--cfg percpu_base=\"r21\"` lets the library do both"
)]
pub unsafe trait Architecture {
    /// This CPU's base.
    fn base() -> *mut u8;

    /// Sets this CPU's base. It is not an address of anything, and may have any bits set.
    ///
    /// # Safety
    ///
    /// Only the library calls this.
    unsafe fn set_base(base: *mut u8);

    /// Masks interrupts, and tells whether they were enabled.
    fn mask_interrupts() -> bool;

    /// Unmasks interrupts.
    ///
    /// # Safety
    ///
    /// Nothing on this CPU relies on their staying masked.
    unsafe fn unmask_interrupts();
}

impl Hooks {
    /// The hooks of a kernel. Its one type is given for each part that the build needs.
    pub const fn of<
        K: Kernel,
        #[cfg(kernel_preempt)] P: Preemption,
        #[cfg(not(kernel_preempt))] P,
        #[cfg(kernel_arch)] A: Architecture,
        #[cfg(not(kernel_arch))] A,
    >(
        _: core::marker::PhantomData<(P, A)>,
    ) -> Self {
        Self {
            send_ipi: K::send_ipi,
            now: K::now,
            #[cfg(not(kernel_preempt))]
            reschedule: K::reschedule,
            #[cfg(kernel_preempt)]
            disable_preemption: P::disable,
            #[cfg(kernel_preempt)]
            enable_preemption: P::enable,
            #[cfg(kernel_preempt)]
            is_preemptible: P::is_preemptible,
            #[cfg(kernel_arch)]
            base: A::base,
            #[cfg(kernel_arch)]
            set_base: A::set_base,
            #[cfg(kernel_arch)]
            mask_interrupts: A::mask_interrupts,
            #[cfg(kernel_arch)]
            unmask_interrupts: A::unmask_interrupts,
        }
    }
}

/// Registers the type that implements [`Kernel`](crate::kernel::Kernel). A kernel does this once.
///
/// The same type implements [`Preemption`](crate::kernel::Preemption) and
/// [`Architecture`](crate::kernel::Architecture) if the build needs them.
///
/// ```
/// use core::time::Duration;
/// use percpu_runtime::{kernel::Kernel, register_kernel};
/// # mod apic { pub fn send(_: u64) {} }
/// # mod clock { pub fn nanoseconds() -> u64 { 0 } }
///
/// struct MyKernel;
///
/// // SAFETY: the boot code, the scheduler and the handlers keep the trait's terms.
/// unsafe impl Kernel for MyKernel {
///     fn send_ipi(hardware_id: u64) {
///         apic::send(hardware_id);
///     }
///
///     fn now() -> Duration {
///         Duration::from_nanos(clock::nanoseconds())
///     }
/// }
///
/// register_kernel!(MyKernel);
/// ```
#[macro_export]
macro_rules! register_kernel {
    ($kernel:ty) => {
        const _: () = {
            #[unsafe(export_name = "percpu_runtime_needs_one_call_of_register_kernel")]
            static __PERCPU_HOOKS: $crate::__private::Hooks =
                $crate::__private::Hooks::of::<$kernel, $kernel, $kernel>(
                    ::core::marker::PhantomData,
                );
        };
    };
}
