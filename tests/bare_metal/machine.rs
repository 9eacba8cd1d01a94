//! A kernel whose CPUs are threads. No interrupt ever arrives by itself.

use std::alloc::{Layout, alloc};
use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use percpu_runtime::CpuId;
use percpu_runtime::kernel::{self, Architecture, CrossCalls, Kernel, StartError};

const KEEPS_REGISTER: bool = cfg!(percpu_base = "kernel");
/// The bytes from the register to the area, if this kernel keeps its register.
pub const DISTANCE: isize = 0x1234;

thread_local! {
    // What firmware might have left in the register.
    static BASE: Cell<*mut u8> = const { Cell::new(ptr::without_provenance_mut(0xdead_0000)) };
    static ENABLED: Cell<bool> = const { Cell::new(false) };
    static PREEMPT_COUNT: Cell<usize> = const { Cell::new(0) };
    static MASKS: Cell<(usize, bool)> = const { Cell::new((0, false)) };
    /// What this CPU's `disable` hook does as well.
    pub static IN_DISABLE: Cell<fn()> = const { Cell::new(|| {}) };
    /// What this CPU's `enable` hook does as well.
    pub static IN_ENABLE: Cell<fn()> = const { Cell::new(|| {}) };
    /// What this CPU does as it sends an interrupt.
    pub static IN_SEND: Cell<fn()> = const { Cell::new(|| {}) };
    /// What this CPU does as its base is cleared.
    pub static IN_STOP: Cell<fn()> = const { Cell::new(|| {}) };
    static SWITCHES: Cell<usize> = const { Cell::new(0) };
}

pub struct Threads;

// SAFETY: a CPU finds the call when it next looks.
unsafe impl CrossCalls for Threads {
    fn send_ipi(_: u64) {
        IN_SEND.get()();
    }

    fn now() -> Duration {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        // The waiting CPU may be keeping a thread of another from running.
        std::thread::yield_now();
        START.elapsed()
    }
}

// SAFETY: a thread never changes its CPU, and there are no other tasks or handlers.
unsafe impl Kernel for Threads {
    fn reschedule() {
        assert!(!ENABLED.get());
        SWITCHES.set(SWITCHES.get() + 1);
    }
}

// SAFETY: a thread is alone on its CPU, whatever the count.
#[cfg(percpu_preempt = "kernel")]
unsafe impl kernel::Preemption for Threads {
    fn disable() {
        IN_DISABLE.get()();
        PREEMPT_COUNT.set(PREEMPT_COUNT.get() + 1);
    }

    unsafe fn enable() {
        PREEMPT_COUNT.set(PREEMPT_COUNT.get() - 1);
        IN_ENABLE.get()();
    }

    fn is_preemptible() -> bool {
        PREEMPT_COUNT.get() == 0
    }
}

// SAFETY: the flag is clear while the depth is not zero.
#[cfg(percpu_mask = "kernel")]
unsafe impl kernel::Masking for Threads {
    fn mask() {
        let ((depth, first), was_enabled) = (MASKS.get(), ENABLED.replace(false));
        MASKS.set((depth + 1, if depth == 0 { was_enabled } else { first }));
    }

    unsafe fn unmask() {
        let (depth, first) = MASKS.get();
        MASKS.set((depth - 1, first));
        ENABLED.set(depth == 1 && first);
    }
}

// SAFETY: each thread has its own register and flag.
unsafe impl Architecture for Threads {
    fn base() -> *mut u8 {
        BASE.get()
    }

    unsafe fn set_base(base: *mut u8) {
        if KEEPS_REGISTER {
            panic!("the library wrote the kernel's register");
        }
        BASE.set(base);
        if base.is_null() {
            IN_STOP.get()();
        }
    }

    fn mask_interrupts() -> bool {
        ENABLED.replace(false)
    }

    unsafe fn unmask_interrupts() {
        ENABLED.set(true);
    }
}

percpu_runtime::register_kernel!(Threads);

/// New memory that starts `offset` bytes past a page boundary.
pub fn memory(offset: usize, len: usize) -> NonNull<[u8]> {
    // SAFETY: the size is not zero, and the offset is inside it.
    let start = unsafe { alloc(Layout::from_size_align(offset + len, 4096).unwrap()).add(offset) };
    NonNull::slice_from_raw_parts(NonNull::new(start).unwrap(), len)
}

pub fn boot(cpus: usize) {
    kernel::register_cross_calls::<Threads>();
    (0..cpus).for_each(add_cpu);
}

pub fn add_cpu(index: usize) {
    // SAFETY: the memory is new, and no CPU is running.
    unsafe { kernel::add_area(index, 100 * index as u64, memory(0, kernel::area_layout().size())) }
        .unwrap();
}

/// Where the area of CPU `index` starts, if this kernel keeps its register. Null if it has none.
pub fn area(index: usize) -> *mut u8 {
    percpu_runtime::define_per_cpu! {
        #[cfg_attr(percpu_base = "kernel", per_cpu(offset = 0))]
        static FIRST: u8 = 0;
    }

    CpuId::from_index(index).map_or(ptr::null_mut(), |cpu| FIRST.per_cpu_ptr(cpu))
}

pub fn set_register(value: *mut u8) {
    BASE.set(value);
}

/// Starts this thread as CPU `index`. A kernel that keeps its register sets that first.
///
/// # Safety
///
/// Interrupts are masked.
pub unsafe fn start_cpu(index: usize) -> Result<CpuId, StartError> {
    if KEEPS_REGISTER && !kernel::is_started() {
        set_register(area(index).wrapping_offset(-DISTANCE));
    }
    // SAFETY: interrupts are masked, and a thread never changes its CPU.
    unsafe { kernel::start_cpu(index) }
}

/// Brings this thread online as CPU `index`, for the length of `f`.
pub fn as_cpu<R>(index: usize, f: impl FnOnce() -> R) -> R {
    // SAFETY: interrupts are masked at both calls, and nothing runs outside them.
    unsafe {
        start_cpu(index).unwrap();
        ENABLED.set(true);
        let result = f();
        ENABLED.set(false);
        kernel::stop_cpu().unwrap();
        // Another thread may be this CPU next.
        set_register(ptr::null_mut());
        result
    }
}

pub fn in_handler(f: impl FnOnce()) {
    ENABLED.set(false);
    f();
    ENABLED.set(true);
}

pub fn interrupts_are_enabled() -> bool {
    ENABLED.get()
}

#[cfg(not(percpu_preempt = "kernel"))]
pub fn switches() -> usize {
    SWITCHES.get()
}
