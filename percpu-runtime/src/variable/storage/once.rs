//! Runs a lazy copy's initialiser once, while other tasks wait.
//!
//! A task that waits says so in the area that it holds. Each wait can so be followed to the next,
//! and one that leads back to the waiter is a panic instead of a hang.

use core::{mem, ptr};

use crate::backend;
use crate::cpu::preempt_guard::PreemptGuard;
use crate::memory::{self, runtime_variable};
use crate::word::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::word::atomic::{AtomicPtr, AtomicU32, AtomicUsize};

const EMPTY: usize = 0;
const DONE: usize = 1;

pub(super) struct Once {
    /// [`EMPTY`], [`DONE`], or the id of the task that is running the initialiser.
    state: AtomicUsize,
    /// The process of that task.
    process: AtomicU32,
}

impl Once {
    pub(super) const fn new() -> Self {
        Self { state: AtomicUsize::new(EMPTY), process: AtomicU32::new(0) }
    }

    #[inline(always)]
    pub(super) fn is_done(&self) -> bool {
        self.state.load(Acquire) == DONE
    }

    /// Returns once a call of `f` has returned, on this task or another.
    pub(super) fn call(&'static self, guard: &PreemptGuard, type_name: &str, f: &dyn Fn()) {
        let (task, process) = (backend::task_id(), backend::process_id());
        loop {
            match self.state.load(Acquire) {
                DONE => return,
                EMPTY => {
                    // All who race here store the same value.
                    self.process.store(process, Relaxed);
                    if self.state.compare_exchange(EMPTY, task, AcqRel, Relaxed).is_ok() {
                        let on_panic = Reset(&self.state);
                        f();
                        mem::forget(on_panic);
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
    memory::areas().map(|area| area.get(&WAIT)).filter(|wait| wait.task.load(Relaxed) != 0)
}

fn awaited_by(task: usize) -> Option<&'static Once> {
    waits().find_map(|wait| {
        let is_tasks = || wait.task.load(Acquire) == task;
        let on = is_tasks().then(|| wait.on.load(Acquire)).filter(|_| is_tasks())?;
        // SAFETY: only static references are stored there.
        unsafe { on.as_ref() }
    })
}
