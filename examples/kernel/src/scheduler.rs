//! A preemptive scheduler with one queue, so that tasks move between CPUs all the time.
//!
//! Each CPU runs the scheduler on its own stack. A task that is switched out returns there, and is
//! queued only after that, when nothing uses its stack.

use alloc::collections::VecDeque;
use core::cell::Cell;
use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicBool, AtomicUsize};

use percpu_runtime::{Local, define_per_cpu, kernel};
use spin::mutex::SpinMutex;

use crate::memory::Stack;
use crate::{arch, smp};

const TASKS: usize = 7;

pub struct Task {
    stack: Stack,
    /// How often it has been switched in.
    turns: AtomicUsize,
}

impl Task {
    pub fn turns(&self) -> usize {
        self.turns.load(Relaxed)
    }
}

define_per_cpu! {
    /// Where the scheduler left its stack. The assembly that switches reads and writes it.
    #[cfg_attr(any(percpu_base = "area", percpu_base = "kernel"), per_cpu(offset = 8))]
    pub static SCHEDULER_STACK: Local<usize> = Local::new(0);
    /// The running task. It clears this when it ends.
    static CURRENT: Cell<Option<&'static Task>> = Cell::new(None);
}

/// How far past the base register assembly finds `SCHEDULER_STACK`, or 0 if it uses the symbol.
#[cfg(not(percpu_base = "kernel"))]
pub const STACK_OFFSET: usize = if cfg!(percpu_base = "area") { 8 } else { 0 };
#[cfg(percpu_base = "kernel")]
pub const STACK_OFFSET: usize = crate::own_state::DISTANCE + 8;

/// The tasks that wait, each with its stack pointer. It is locked only with interrupts masked.
static QUEUE: SpinMutex<VecDeque<(&Task, usize)>> = SpinMutex::new(VecDeque::new());
static BODY: SpinMutex<fn(&Task)> = SpinMutex::new(|_| {});
static IGNORES_GUARDS: AtomicBool = AtomicBool::new(false);

/// Runs `body` in each of several tasks, on all CPUs, until they have all ended.
pub fn run_tasks(body: fn(&Task)) {
    static ALL: [Task; TASKS] =
        [const { Task { stack: Stack::new(), turns: AtomicUsize::new(0) } }; TASKS];

    *BODY.lock() = body;
    for task in &ALL {
        let frame = arch::first_frame(task_main);
        // SAFETY: the stack is free, aligned and larger than the frame.
        let stack = unsafe {
            let stack = task.stack.end().sub(size_of_val(&frame));
            stack.cast::<arch::Frame>().write(frame);
            stack
        };
        QUEUE.lock().push_back((task, stack.expose_provenance()));
    }
    smp::run_on_all(schedule);
}

fn schedule() {
    arch::mask_interrupts();
    let next = || QUEUE.lock().pop_front();
    while let Some((task, stack)) = next() {
        task.turns.fetch_add(1, Relaxed);
        CURRENT.set(Some(task));
        // SAFETY: interrupts are masked, no guard is held, and the stack has a frame on top.
        let stack = unsafe { arch::enter_task(stack) };
        assert_ne!(SCHEDULER_STACK.this_cpu_read(), 0, "the assembly has missed its variable");
        if let Some(task) = CURRENT.take() {
            QUEUE.lock().push_back((task, stack));
        }
    }
    // SAFETY: no guard is held.
    unsafe { arch::unmask_interrupts() };
}

extern "C" fn task_main() -> ! {
    let (task, body) = (CURRENT.get().unwrap(), *BODY.lock());
    // SAFETY: no guard is held.
    unsafe { arch::unmask_interrupts() };
    body(task);
    arch::mask_interrupts();
    CURRENT.set(None);
    // SAFETY: this is a task, interrupts are masked, and no guard is held.
    unsafe { arch::leave_task() };
    unreachable!("an ended task was run again")
}

/// Lets another task run, if this is a task. Interrupts are masked, and no guard is held.
pub fn switch_out() {
    if CURRENT.get().is_some() {
        if !ignores_guards() {
            kernel::check_switch();
        }
        // SAFETY: this is a task, and the callers keep the other terms.
        unsafe { arch::leave_task() };
    }
}

/// Breaks the scheduler on purpose, to show that the checks notice. Do not copy this.
pub fn start_ignoring_guards() {
    IGNORES_GUARDS.store(true, Relaxed);
}

pub fn ignores_guards() -> bool {
    IGNORES_GUARDS.load(Relaxed)
}
