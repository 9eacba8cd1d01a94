//! One queue for all CPUs, so that tasks move between them all the time.

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::sync::Arc;
use alloc::vec;
use alloc::vec::Vec;

use ostd::cpu::{self, CpuId};
use ostd::sync::{LocalIrqDisabled, SpinLock};
use ostd::task::Task;
use ostd::task::scheduler::{self, EnqueueFlags, LocalRunQueue, Scheduler, UpdateFlags};

struct Tasks {
    waiting: VecDeque<Arc<Task>>,
    /// One for each CPU.
    running: Vec<Option<Arc<Task>>>,
}

struct RoundRobin(SpinLock<Tasks, LocalIrqDisabled>);

pub fn install() {
    let tasks = Tasks { waiting: VecDeque::new(), running: vec![None; cpu::num_cpus()] };
    scheduler::inject_scheduler(Box::leak(Box::new(RoundRobin(SpinLock::new(tasks)))));
}

/// It cannot change while the lock is held.
pub fn this_cpu() -> usize {
    u32::from(CpuId::current_racy()) as usize
}

impl Scheduler for RoundRobin {
    fn enqueue(&self, task: Arc<Task>, _: EnqueueFlags) -> Option<CpuId> {
        self.0.lock().waiting.push_back(task);
        None
    }

    fn local_rq_with(&self, f: &mut dyn FnMut(&dyn LocalRunQueue)) {
        f(&*self.0.lock());
    }

    fn mut_local_rq_with(&self, f: &mut dyn FnMut(&mut dyn LocalRunQueue)) {
        f(&mut *self.0.lock());
    }
}

impl LocalRunQueue for Tasks {
    fn current(&self) -> Option<&Arc<Task>> {
        self.running[this_cpu()].as_ref()
    }

    fn update_current(&mut self, _: UpdateFlags) -> bool {
        !self.waiting.is_empty()
    }

    fn try_pick_next(&mut self) -> Option<&Arc<Task>> {
        let next = self.waiting.pop_front()?;
        // `ostd` makes a CPU that picks this task wait until it has left this one.
        self.waiting.extend(self.running[this_cpu()].replace(next));
        self.current()
    }

    fn dequeue_current(&mut self) -> Option<Arc<Task>> {
        self.running[this_cpu()].take()
    }
}
