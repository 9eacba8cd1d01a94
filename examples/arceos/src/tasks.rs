//! Tasks that are checked each time that they are switched out.
//!
//! ArceOS lets a task yield or sleep whatever its preemption count is. Its one hook on the switch
//! path is a task's extension, so a task that is spawned in another way goes unchecked.

use axtask::{AxTaskExt, AxTaskRef, TaskExt, TaskInner};

struct Checked;

#[extern_trait::extern_trait]
impl TaskExt for Checked {
    fn on_leave(&self) {
        percpu_runtime::kernel::check_switch();
    }
}

pub fn spawn(body: impl FnOnce() + Send + 'static) -> AxTaskRef {
    let mut task = TaskInner::new(body, "worker".into(), 64 << 10);
    *task.task_ext_mut() = Some(AxTaskExt::from_impl(Checked));
    axtask::spawn_task(task)
}
