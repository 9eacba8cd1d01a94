use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicU32, AtomicUsize};
use core::cell::UnsafeCell;
use core::mem::{self, MaybeUninit};
use core::ptr;

use super::traits::{InTemplate, Storage, Whole, debug_as_name};
use crate::backend;
use crate::cpu::irq_guard::IrqGuard;
use crate::memory::{self, Area};
use crate::word::op::Route;

const EMPTY: usize = 0;
const READY: usize = 1;

/// The storage of a `#[per_cpu(lazy)]` static: the initialiser runs once for each copy.
///
/// It runs inside an [`IrqGuard`], on the thread that first uses the copy. That is the copy's
/// owner, unless `remote`, `iter` or `sum` gets there first; `try_remote` and `Debug` run no
/// initialiser. Others that need the copy meanwhile wait. If the initialiser panics, the next use
/// runs it again. Values are never dropped.
///
/// An NMI or signal handler must not be the first to use a copy, and cannot tell whether it would
/// be. So lazy variables are not for those handlers.
///
/// # Panics
///
/// A use panics if the variable's own initialiser makes it, on a copy that is not yet there. It
/// also panics in a forked child, on a copy that another thread was initialising at the fork.
#[repr(C)]
pub struct Lazy<T, A = ()> {
    _align: [A; 0],
    value: UnsafeCell<MaybeUninit<T>>,
    init: fn() -> T,
    /// [`EMPTY`], [`READY`], or the id of the task that is running the initialiser.
    state: AtomicUsize,
    /// The process of that task.
    process: AtomicU32,
}

// SAFETY: `state` guards the one write of each value. The accessors of `PerCpu` have their own
// bounds. A value that is `Sync` but not `Send` stays in place, and is never dropped.
unsafe impl<T, A> Sync for Lazy<T, A> {}

impl<T, A> Lazy<T, A> {
    pub(crate) const fn new(init: fn() -> T) -> Self {
        Self {
            _align: [],
            value: UnsafeCell::new(MaybeUninit::uninit()),
            init,
            state: AtomicUsize::new(EMPTY),
            process: AtomicU32::new(0),
        }
    }

    #[inline(always)]
    fn copy(&self, area: Area) -> &Self {
        // SAFETY: `self` is a registered static, so each area has a copy of it.
        unsafe { &*area.at(ptr::from_ref(self).expose_provenance()).cast() }
    }

    #[cold]
    #[inline(never)]
    fn initialise(&self, area: Area) -> *mut u8 {
        let _guard = IrqGuard::new();
        let (task, process) = (backend::task_id(), backend::process_id());
        // All copies are checked. Two initialisers could otherwise each wait for the other's.
        let is_re_entry = memory::areas()
            .map(|area| self.copy(area))
            .any(|copy| copy.state.load(Acquire) == task && copy.process.load(Relaxed) == process);
        assert!(
            !is_re_entry,
            "the initialiser of a lazy per-CPU `{}` re-entered its own variable; \
             compute the value without using the variable",
            core::any::type_name::<T>(),
        );

        let copy = self.copy(area);
        for attempts in (0..usize::MAX).cycle() {
            match copy.state.load(Acquire) {
                READY => break,
                EMPTY => {
                    // All who race here store the same value.
                    copy.process.store(process, Relaxed);
                    if copy.state.compare_exchange(EMPTY, task, AcqRel, Relaxed).is_ok() {
                        copy.run();
                    }
                }
                _ => {
                    assert!(
                        copy.process.load(Relaxed) == process,
                        "a lazy per-CPU value was being initialised when the process forked; \
                         use `try_remote` in the child"
                    );
                    backend::pause(attempts);
                }
            }
        }
        copy.value.get().cast()
    }

    /// Fills this copy, which the caller has marked as its own.
    fn run(&self) {
        struct Retreat<'a>(&'a AtomicUsize);

        impl Drop for Retreat<'_> {
            fn drop(&mut self) {
                self.0.store(EMPTY, Release);
            }
        }

        let on_panic = Retreat(&self.state);
        let value = (self.init)();
        mem::forget(on_panic);
        // SAFETY: nobody else writes a marked copy, and nobody reads one.
        unsafe { self.value.get().write(MaybeUninit::new(value)) };
        self.state.store(READY, Release);
    }
}

// SAFETY: each area has a copy of the static, and its value is handed out only once it is ready.
unsafe impl<T, A> Whole for Lazy<T, A> {
    #[inline(always)]
    fn find(&self, area: Area) -> Option<*mut u8> {
        let copy = self.copy(area);
        (copy.state.load(Acquire) == READY).then(|| copy.value.get().cast())
    }

    #[inline(always)]
    fn locate(&self, area: Area) -> *mut u8 {
        self.find(area).unwrap_or_else(|| self.initialise(area))
    }

    #[inline(always)]
    fn route(&self) -> Option<Route> {
        None
    }

    #[inline(always)]
    fn specimen(&self) -> *const u8 {
        self.value.get().cast()
    }
}

impl<T, A> Storage for Lazy<T, A> {}
impl<T, A> InTemplate for Lazy<T, A> {}
debug_as_name!(Lazy<T, A>);
