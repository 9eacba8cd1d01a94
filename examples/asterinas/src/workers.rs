//! Tasks that count in the kernel, and serve the system calls of a program in user mode.

use alloc::sync::Arc;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicU64, AtomicUsize};

use ostd::arch::cpu::context::UserContext;
use ostd::cpu;
use ostd::irq::DisabledLocalIrqGuard;
use ostd::mm::{
    CachePolicy, FrameAllocOptions, PAGE_SIZE, PageFlags, PageProperty, Vaddr, VmIo, VmSpace,
};
use ostd::task::{self, Task, TaskOptions};
use ostd::user::{ReturnReason, UserContextApi, UserMode, UserModeHooks};
use percpu_runtime::online_cpus;

use crate::counts::{STEPS, SYSTEM_CALLS, count};
use crate::scheduler::this_cpu;

/// More than there are CPUs.
pub const WORKERS: u64 = 7;
pub const ROUNDS: u64 = 200;
pub const STEPS_IN_ROUND: u64 = 500;

const ENTRY: Vaddr = 0x40_0000;
/// It spins long enough for the timer to come in user mode too.
const PROGRAM: [&[u8]; 4] = [
    b"\xb9\x00\x00\x01\x00", // 1: mov ecx, 0x10000
    b"\xe2\xfe",             // 2: loop 2b
    b"\x0f\x05",             //    syscall
    b"\xeb\xf5",             //    jmp 1b
];

/// The rounds that ended on another CPU than they began on.
pub static MOVES: AtomicU64 = AtomicU64::new(0);
static UNFINISHED: AtomicUsize = AtomicUsize::new(WORKERS as usize);

#[derive(Clone)]
struct Program(Arc<VmSpace>);

impl Program {
    fn load() -> ostd::Result<Self> {
        let (space, frame) = (VmSpace::new(), FrameAllocOptions::new().alloc_frame()?);
        frame.write_bytes(0, &PROGRAM.concat())?;
        let property = PageProperty::new_user(PageFlags::RX, CachePolicy::Writeback);
        let pinned = task::disable_preempt();
        space.cursor_mut(&pinned, &(ENTRY..ENTRY + PAGE_SIZE))?.map(frame.into(), property);
        Ok(Self(Arc::new(space)))
    }
}

impl UserModeHooks for Program {
    fn pre_user_run(&self, _: &DisabledLocalIrqGuard) {
        self.0.activate();
    }
}

pub fn spawn() {
    let program = Program::load().unwrap();
    for program in core::iter::repeat_n(program, WORKERS as usize) {
        TaskOptions::new(move || work(&program)).spawn().unwrap();
    }
}

pub fn have_finished() -> bool {
    UNFINISHED.load(Acquire) == 0
}

fn work(program: &Program) {
    while online_cpus().count() < cpu::num_cpus() {
        Task::yield_now();
    }
    let mut user = UserMode::new(UserContext::default());
    user.context_mut().set_instruction_pointer(ENTRY);
    for _ in 0..ROUNDS {
        let cpu = this_cpu();
        (0..STEPS_IN_ROUND).for_each(|_| count(&STEPS));
        assert_eq!(user.execute(program), ReturnReason::UserSyscall);
        count(&SYSTEM_CALLS);
        Task::yield_now();
        MOVES.fetch_add((this_cpu() != cpu).into(), Relaxed);
    }
    UNFINISHED.fetch_sub(1, Release);
    // It stays as an idle task.
    loop {
        task::halt_cpu();
    }
}
