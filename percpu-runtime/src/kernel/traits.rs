//! What a kernel tells the library.

use core::marker::PhantomData;
use core::time::Duration;

use super::{cross_calls, preempt};
use crate::arch::hooks::Hooks;

/// What only the kernel knows. Register the type with [`register_kernel!`](crate::register_kernel).
///
/// # Safety
///
/// By implementing this, the kernel takes on these terms:
///
/// 1. A CPU that has not been started uses no guard, no `this_cpu_*` operation, none of the
///    scheduler's calls in this module, and nothing whose documentation says that it takes a guard.
///    That includes a `sum` that must make a lazy copy. A debug build panics.
/// 2. While the library runs, the base register holds what [`start_cpu`](super::start_cpu) put
///    there, or with `percpu_base="kernel"` what it found there. It belongs to the CPU: a task
///    switch does not carry it along, and entry from user mode restores it.
/// 3. No task switch happens, by preemption or by choice, while a guard lives on the CPU. None
///    happens by preemption while interrupts are masked. [`may_preempt`](super::may_preempt) asks,
///    and [`check_switch`](super::check_switch) enforces.
/// 4. Nothing unmasks interrupts while an [`IrqGuard`](crate::IrqGuard) lives, and none drops
///    inside a masked section that began after it. Safe code can return a guard from a closure, or
///    move one into it. So a kernel with its own safe masking shares one depth: see [`Masking`].
///    One that cannot may instead keep each handler from taking an `IrqGuard` over a live one, as
///    [`KeptGuard`](super::KeptGuard) does.
/// 5. No guard passes between a handler and the code that it interrupts.
/// 6. A handler that masking does not keep out, such as an NMI, takes no `IrqGuard`. Nor does it
///    call anything whose documentation says that it takes one.
/// 7. On RISC-V, if such a handler changes per-CPU data, it drops the hart's reservation with an
///    `sc` before it returns. The library's words need none after other traps, but the kernel's own
///    atomics may.
/// 8. On a core without compare-and-swap, a handler that a critical section lets in changes no
///    per-CPU data, and takes no guard.
///
/// Each method has a default, so a kernel writes only those that it uses.
pub unsafe trait Kernel {
    /// As [`CrossCalls::send_ipi`](super::CrossCalls::send_ipi). The default is the registered one.
    fn send_ipi(hardware_id: u64) {
        cross_calls::send_ipi(hardware_id);
    }

    /// As [`CrossCalls::now`](super::CrossCalls::now). The default is the registered one.
    fn now() -> Duration {
        cross_calls::now()
    }

    /// Switches tasks, now that the last guard has dropped with a request pending.
    ///
    /// The library has taken the request and masked interrupts, and unmasks them when this
    /// returns. It is not called from code that had interrupts masked, nor, with `arch-machine` on
    /// riscv64, from a resumable NMI. In any other handler that runs with interrupts enabled, as a
    /// Cortex-M's does, it must only ask for the switch. A kernel that never calls
    /// `request_reschedule` can leave it out.
    fn reschedule() {}
}

/// A kernel's own preemption count. `--cfg percpu_preempt="kernel"` makes guards use it.
///
/// # Safety
///
/// Calls nest, and the count does not wrap. From `disable` to the matching `enable`, the task stays
/// on its CPU and no other task runs there. All three work in any handler, and none takes a guard:
/// a debug build panics if one does. They may use each `this_cpu_*` method of a plain static, as for
/// the current task or the count itself. [`KeptGuard`](super::KeptGuard) lends them a kernel's guards.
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

    /// Whether the count is zero. It answers [`may_preempt`](super::may_preempt). The default knows
    /// only of the library's guards.
    fn is_preemptible() -> bool {
        !preempt::has_guard()
    }
}

/// A kernel's own depth of masking. `--cfg percpu_mask="kernel"` makes `IrqGuard` use it.
///
/// Two ways of masking that each save and restore the flag undo each other when they do not nest.
/// One depth for each CPU cures that, and either side may keep it. This trait is for a kernel that
/// has one, or that masks more than the library does. Any other builds its masking on
/// [`mask_interrupts`](super::mask_interrupts).
///
/// # Safety
///
/// Calls pair up in any order, and the depth does not wrap. While it is not zero, the processor's
/// own flag keeps interrupts out, or else `mask` panics in each handler that gets in, as with
/// [`KeptGuard`](super::KeptGuard). Both work in any handler that may take an `IrqGuard`, and neither
/// takes one. They may use each `this_cpu_*` method of a plain static.
#[diagnostic::on_unimplemented(
    note = "this build has `--cfg percpu_mask=\"kernel\"`, so the kernel keeps the depth"
)]
pub unsafe trait Masking {
    /// Masks interrupts, and adds one to this CPU's depth.
    fn mask();

    /// Takes one from the depth. At zero, interrupts go back to how the first `mask` found them.
    ///
    /// # Safety
    ///
    /// It undoes one `mask`.
    unsafe fn unmask();
}

/// The base register and the interrupt mask of a processor that the library does not know.
///
/// It is needed on any processor but x86_64, aarch64 and riscv64, and on those with
/// `--cfg percpu_arch="kernel"` or the feature `arch-kernel`. Local operations are then relaxed
/// atomics. On loongarch64, `--cfg percpu_base="r21"` gives that register to the library's own
/// assembly instead. A kernel that only wants to keep its register needs no impl: see `base-kernel`
/// in [the module](super).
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

    /// Sets this CPU's base. It is not an address of anything, and may have any bits set. A build
    /// with `percpu_base="kernel"` never calls it, and `base` gives the kernel's own register.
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

/// Tells `register_kernel!` which traits `K` has: an inherent constant hides the trait's.
#[derive(Debug)]
pub struct Implements<K>(PhantomData<K>);

#[doc(hidden)]
pub trait OrNot {
    const PREEMPTION: bool = false;
    const MASKING: bool = false;
    const ARCHITECTURE: bool = false;
}

impl<K> OrNot for Implements<K> {}

#[doc(hidden)]
impl<K: Preemption> Implements<K> {
    pub const PREEMPTION: bool = true;
}

#[doc(hidden)]
impl<K: Masking> Implements<K> {
    pub const MASKING: bool = true;
}

#[doc(hidden)]
impl<K: Architecture> Implements<K> {
    pub const ARCHITECTURE: bool = true;
}

/// Warns of each setting and each impl that has no effect, as the kernel's crate is compiled.
pub fn warnings<const PREEMPTION: bool, const MASKING: bool, const ARCHITECTURE: bool>() {
    warn_in_build!(!env!("PERCPU_IGNORED_SETTINGS").is_empty(), env!("PERCPU_IGNORED_SETTINGS"));
    warn_in_build!(
        PREEMPTION && cfg!(all(bare_metal, not(kernel_preempt))),
        "the `Preemption` impl is unused; add the feature `preempt-kernel`, or remove the impl"
    );
    warn_in_build!(
        MASKING && cfg!(all(bare_metal, not(kernel_mask))),
        "the `Masking` impl is unused; add the feature `mask-kernel`, or remove the impl"
    );
    warn_in_build!(
        ARCHITECTURE && cfg!(native_kernel),
        "the `Architecture` impl is unused, and the library takes the processor's base register; \
         add the feature `base-kernel` or `arch-kernel`, or remove the impl"
    );
}

impl Hooks {
    /// The hooks of a kernel. Its one type is given for each part that the build may need.
    pub const fn of<
        K: Kernel,
        #[cfg(kernel_preempt)] P: Preemption,
        #[cfg(not(kernel_preempt))] P,
        #[cfg(kernel_mask)] M: Masking,
        #[cfg(not(kernel_mask))] M,
        #[cfg(kernel_arch)] A: Architecture,
        #[cfg(not(kernel_arch))] A,
    >(
        _: PhantomData<(P, M, A)>,
        warnings: fn(),
    ) -> Self {
        let mut hooks = Self::UNUSED;
        (hooks.send_ipi, hooks.now, hooks.reschedule) = (K::send_ipi, K::now, K::reschedule);
        hooks.warnings = warnings;
        #[cfg(kernel_preempt)]
        {
            (hooks.disable_preemption, hooks.enable_preemption) = (P::disable, P::enable);
            hooks.is_preemptible = P::is_preemptible;
        }
        #[cfg(kernel_mask)]
        {
            (hooks.mask, hooks.unmask) = (M::mask, M::unmask);
        }
        #[cfg(kernel_arch)]
        {
            (hooks.base, hooks.set_base) = (A::base, A::set_base);
            hooks.mask_interrupts = A::mask_interrupts;
            hooks.unmask_interrupts = A::unmask_interrupts;
        }
        hooks
    }
}

/// Registers the type that implements [`Kernel`](crate::kernel::Kernel). A kernel does this once.
///
/// The same type implements [`Preemption`](crate::kernel::Preemption),
/// [`Masking`](crate::kernel::Masking) and [`Architecture`](crate::kernel::Architecture)
/// if the build needs them. An impl or a setting that the build does not use gives a warning.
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
            use $crate::__private::OrNot as _;

            #[unsafe(export_name = "percpu_runtime_needs_one_call_of_register_kernel")]
            static __PERCPU_HOOKS: $crate::__private::Hooks =
                $crate::__private::Hooks::of::<$kernel, $kernel, $kernel, $kernel>(
                    ::core::marker::PhantomData,
                    $crate::__private::warnings::<
                        { $crate::__private::Implements::<$kernel>::PREEMPTION },
                        { $crate::__private::Implements::<$kernel>::MASKING },
                        { $crate::__private::Implements::<$kernel>::ARCHITECTURE },
                    >,
                );
        };
    };
}
