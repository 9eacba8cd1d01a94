//! Lazy statics: each copy's initialiser runs once, while other tasks wait.
//!
//! A task that waits says so in the area that it holds. Each wait can so be followed to the next,
//! and one that leads back to the waiter is a panic instead of a hang.

use core::any::type_name;
use core::cell::UnsafeCell;
use core::mem::{self, MaybeUninit, offset_of};
use core::ptr;

use crate::api::declaration::{Aligned, InTemplate};
use crate::api::guards::{IrqGuard, PreemptGuard};
use crate::api::per_cpu::PerCpu;
use crate::backend;
use crate::layout::area::Area;
use crate::layout::descriptor::Variable;
use crate::layout::storage::{Route, Storage, Whole, debug_as_name};
use crate::layout::table;
use crate::layout::template::{Original, runtime_variable};
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize};
use crate::word::recursion::refuse_reentry;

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
/// The value passes over the stack once. A large one is better in a `PerCpuBox`, which can make it
/// in place.
///
/// # Panics
///
/// A use of a copy that is not yet there panics:
///
/// - inside that copy's own initialiser;
/// - if it would wait for an initialiser that is waiting for this task's, in a cycle;
/// - in a forked child, if another thread was initialising the copy at the fork.
#[repr(transparent)]
pub struct Lazy<T, A = ()>(Original<Aligned<LazyCopy<T>, A>>);

/// `once` guards the one write of the value. One that is `Sync` but not `Send` stays in place, and
/// is never dropped.
#[repr(C)]
pub struct LazyCopy<T> {
    value: UnsafeCell<MaybeUninit<T>>,
    init: fn() -> T,
    once: Once,
}

/// # Safety
///
/// The result is a static in the template, which the registered `variable` describes.
pub const unsafe fn new_lazy<T, A>(
    init: fn() -> T,
    variable: &'static Variable,
) -> PerCpu<T, Lazy<T, A>> {
    let copy = LazyCopy { value: UnsafeCell::new(MaybeUninit::uninit()), init, once: Once::new() };
    // SAFETY: the static is registered and in the template, and the storage gives only `T`s.
    unsafe { PerCpu::with_storage(Lazy(Original::new(Aligned::new(copy), variable))) }
}

impl<T, A> Lazy<T, A> {
    #[inline(always)]
    fn copy(&self, area: Area) -> &LazyCopy<T> {
        // SAFETY: `self` is a registered static, so each area has a copy of it.
        unsafe { &(*area.copy(&self.0)).value }
    }

    #[cold]
    #[inline(never)]
    fn initialise(&self, area: Area) -> *mut u8 {
        let copy = self.copy(area);
        let value = copy.value.get().cast::<T>();
        // SAFETY: `once` lets one task write the value, and none read it until then.
        let fill = || unsafe { value.write((copy.init)()) };
        // SAFETY: an area's copy of a static is never freed.
        let once = unsafe { &*ptr::from_ref(&copy.once) };
        IrqGuard::scope(|guard| once.call(guard, type_name::<T>(), &fill));
        value.cast()
    }
}

// SAFETY: each area has a copy of the static, and its value is handed out only once it is ready.
unsafe impl<T, A> Whole for Lazy<T, A> {
    #[inline(always)]
    fn find(&self, area: Area) -> Option<*mut u8> {
        let copy = self.copy(area);
        copy.once.is_done.load(Acquire).then(|| copy.value.get().cast())
    }

    #[inline(always)]
    fn locate(&self, area: Area) -> *mut u8 {
        self.find(area).unwrap_or_else(|| self.initialise(area))
    }

    #[inline(always)]
    fn route(&self) -> Route {
        let address = self.0.address();
        let ready = address.wrapping_add(offset_of!(LazyCopy<T>, once.is_done));
        Route::Flagged { ready, address }
    }

    #[inline(always)]
    fn specimen(&self) -> *const u8 {
        self.0.specimen()
    }
}

impl<T, A> Storage for Lazy<T, A> {}
// SAFETY: it is transparent.
unsafe impl<T, A> InTemplate for Lazy<T, A> {
    type Copy = Aligned<LazyCopy<T>, A>;
}
debug_as_name!(LazyCopy<T>);
debug_as_name!(Lazy<T, A>);

const EMPTY: usize = 0;
const DONE: usize = 1;

struct Once {
    /// [`EMPTY`], [`DONE`], or the id of the task that is running the initialiser.
    state: AtomicUsize,
    /// The process of that task.
    process: AtomicU32,
    /// Whether the value is there, in the one byte that a sequence tests.
    is_done: AtomicBool,
    /// Whether this run of the initialiser has been reported. Only its task uses it.
    has_reentered: AtomicBool,
}

protect!(Once::call);

impl Once {
    #[inline]
    const fn new() -> Self {
        Self {
            state: AtomicUsize::new(EMPTY),
            process: AtomicU32::new(0),
            is_done: AtomicBool::new(false),
            has_reentered: AtomicBool::new(false),
        }
    }

    /// Returns once a call of `f` has returned, on this task or another.
    fn call(&'static self, guard: &PreemptGuard, type_name: &str, f: &dyn Fn()) {
        let (task, process) = (backend::task_id(), backend::process_id());
        loop {
            match self.state.load(Acquire) {
                DONE => return,
                EMPTY => {
                    // All who race here store the same value.
                    self.process.store(process, Relaxed);
                    if self.state.compare_exchange(EMPTY, task, AcqRel, Relaxed).is_ok() {
                        self.has_reentered.store(false, Relaxed);
                        let on_panic = Reset(&self.state);
                        f();
                        mem::forget(on_panic);
                        self.is_done.store(true, Release);
                        self.state.store(DONE, Release);
                    }
                }
                _ => self.wait(guard, task, process, type_name),
            }
        }
    }

    fn wait(&'static self, guard: &PreemptGuard, task: usize, process: u32, type_name: &str) {
        assert!(
            self.process.load(Relaxed) == process,
            "a lazy per-CPU value was being initialised when the process forked; \
             use `try_remote` in the child"
        );
        if self.runner(process) == Some(task) {
            let is_again = self.has_reentered.load(Relaxed);
            self.has_reentered.store(true, Relaxed);
            refuse_reentry(type_name, is_again);
        }
        let wait = guard.area().get(&WAIT);
        wait.on.store(ptr::from_ref(self).cast_mut(), Release);
        wait.task.store(task, Release);
        let _end = Reset(&wait.task);

        let mut attempts = 0usize;
        while self.runner(process).is_some() {
            // A look reads each area, so most rounds only pause.
            assert!(
                attempts % 64 != 63 || !self.leads_to(task, process, waits().count()),
                "the initialisers of lazy per-CPU variables form a cycle: that of a `{type_name}` \
                 waits for the one that needs it; compute one of the values without the others"
            );
            backend::pause(attempts);
            attempts = attempts.wrapping_add(1);
        }
    }

    fn runner(&self, process: u32) -> Option<usize> {
        let task = self.state.load(Acquire);
        (task > DONE && self.process.load(Relaxed) == process).then_some(task)
    }

    /// Whether this cannot end until `task` moves on, through at most `hops` other waits.
    fn leads_to(&self, task: usize, process: u32, hops: usize) -> bool {
        let Some(runner) = self.runner(process) else { return false };
        if runner == task {
            return true;
        }
        let Some(next) = awaited_by(runner).filter(|_| hops > 0) else { return false };
        // The runner may have moved on while the rest was read. If not, it never will.
        next.leads_to(task, process, hops - 1)
            && awaited_by(runner).is_some_and(|still| ptr::eq(still, next))
            && self.runner(process) == Some(runner)
    }
}

/// Stores 0 as it is dropped: [`EMPTY`], or no task.
struct Reset<'a>(&'a AtomicUsize);

impl Drop for Reset<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.store(0, Release);
    }
}

struct Wait {
    /// The area's owner while it waits, or 0.
    task: AtomicUsize,
    on: AtomicPtr<Once>,
}

runtime_variable! {
    static WAIT: Wait = Wait { task: AtomicUsize::new(0), on: AtomicPtr::new(ptr::null_mut()) };
}

fn waits() -> impl Iterator<Item = &'static Wait> {
    table::areas().map(|area| area.get(&WAIT)).filter(|wait| wait.task.load(Relaxed) != 0)
}

fn awaited_by(task: usize) -> Option<&'static Once> {
    waits().find_map(|wait| {
        let is_tasks = || wait.task.load(Acquire) == task;
        let on = is_tasks().then(|| wait.on.load(Acquire)).filter(|_| is_tasks())?;
        // SAFETY: only static references are stored there.
        unsafe { on.as_ref() }
    })
}
