//! Steps a forked child with `ptrace`. At each step it makes the child fork a twin, which gets one
//! signal there and runs freely to the end.
//!
//! Each stop would abort a sequence, so that the child never got past its first instruction. The
//! tracer therefore hides `rseq_cs` from the kernel while it steps, and puts it back just before
//! the twin's signal. The child is alone and on one CPU, so hiding it is safe.

use std::arch::{asm, global_asm};
use std::ffi::{c_int, c_uint, c_void};
use std::mem;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use percpu_tests::linux::{fork, handle, wait};

/// Nothing holds the lock when the signal comes.
static HANDLER: Mutex<fn()> = Mutex::new(|| {});
/// Where the kernel says that the signal came.
static RESUMES_AT: AtomicU64 = AtomicU64::new(0);
/// Where the tracer expects that, if the signal aborts a sequence.
static ABORTS_TO: AtomicU64 = AtomicU64::new(0);
static IS_DONE: AtomicU64 = AtomicU64::new(0);
static WAS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

global_asm!(".globl lone_system_call", "lone_system_call: syscall");

unsafe extern "C" {
    fn lone_system_call();
}

extern "C" fn on_signal(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes a context.
    let registers = unsafe { (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs };
    RESUMES_AT.store(registers[libc::REG_RIP as usize] as u64, SeqCst);
    // SAFETY: an alarm has no terms. A twin inherits none.
    unsafe { libc::alarm(20) };
    HANDLER.lock().unwrap()();
    WAS_INTERRUPTED.store(true, SeqCst);
}

/// Marks the part of a scenario that is stepped through.
#[inline(always)]
pub fn traced<R>(f: impl FnOnce() -> R) -> R {
    // SAFETY: the breakpoint only stops the child for its tracer.
    unsafe { asm!("int3") };
    let result = f();
    IS_DONE.store(1, SeqCst);
    result
}

/// Ends `scenario` once for each instruction of its [`traced`] part, with `handler` interrupting
/// there. The scenario tells whether all is well. Gives the number of sequences aborted.
pub fn interrupt_each_step(handler: fn(), scenario: impl Fn() -> bool) -> usize {
    *HANDLER.lock().unwrap() = handler;
    // SAFETY: the handlers in these tests take only preemption guards.
    unsafe { handle(libc::SIGUSR1, on_signal) };
    let body = || {
        request(libc::PTRACE_TRACEME, 0, 0, 0);
        let is_well = scenario();
        is_well
            && WAS_INTERRUPTED.load(SeqCst)
            && [0, RESUMES_AT.load(SeqCst)].contains(&ABORTS_TO.load(SeqCst))
    };
    // SAFETY: any other thread is asleep.
    let child = Child::once_stopped(unsafe { fork(body) });
    request(libc::PTRACE_SETOPTIONS, child.0, 0, libc::PTRACE_O_EXITKILL as u64);
    let (rseq_cs, mut descriptor, mut aborts) = (child.rseq_cs(), 0, 0);
    for steps in 0.. {
        let is_last = child.read(IS_DONE.as_ptr() as u64) != 0;
        let victim = if is_last { child } else { child.twin() };
        if let Some(abort) = victim.abort_address(descriptor) {
            victim.write(rseq_cs, descriptor);
            victim.write(ABORTS_TO.as_ptr() as u64, abort);
            aborts += 1;
        }
        request(libc::PTRACE_DETACH, victim.0, 0, libc::SIGUSR1 as u64);
        assert_eq!(wait(victim.0), 0, "with a signal after {steps} steps");
        if is_last {
            break;
        }
        child.step();
        if let set @ 1.. = child.read(rseq_cs) {
            descriptor = set;
            child.write(rseq_cs, 0);
        }
    }
    aborts
}

fn request(request: c_uint, child: libc::pid_t, address: u64, data: u64) -> u64 {
    // SAFETY: each request is on the test's own child, and any pointer is to the right type.
    unsafe { libc::ptrace(request, child, address, data) as u64 }
}

/// A traced process that is stopped.
#[derive(Clone, Copy)]
struct Child(libc::pid_t);

impl Child {
    fn once_stopped(process: libc::pid_t) -> Self {
        assert!(libc::WIFSTOPPED(wait(process)));
        Self(process)
    }

    fn read(&self, address: u64) -> u64 {
        request(libc::PTRACE_PEEKDATA, self.0, address, 0)
    }

    fn write(&self, address: u64, value: u64) {
        assert_eq!(request(libc::PTRACE_POKEDATA, self.0, address, value), 0);
    }

    fn registers(&self) -> libc::user_regs_struct {
        // SAFETY: the registers are plain integers.
        let mut registers = unsafe { mem::zeroed() };
        assert_eq!(request(libc::PTRACE_GETREGS, self.0, 0, &raw mut registers as u64), 0);
        registers
    }

    fn set_registers(&self, registers: &libc::user_regs_struct) {
        assert_eq!(request(libc::PTRACE_SETREGS, self.0, 0, &raw const *registers as u64), 0);
    }

    /// The address of the child's `rseq_cs`, or of a spare word if it is not registered.
    fn rseq_cs(&self) -> u64 {
        const GET_RSEQ_CONFIGURATION: c_uint = 0x420f;
        static SPARE: AtomicU64 = AtomicU64::new(0);

        let mut configuration = [0u64; 3];
        request(GET_RSEQ_CONFIGURATION, self.0, 24, configuration.as_mut_ptr() as u64);
        if configuration[0] == 0 { SPARE.as_ptr() as u64 } else { configuration[0] + 8 }
    }

    fn step(&self) {
        assert_eq!(request(libc::PTRACE_SINGLESTEP, self.0, 0, 0), 0);
        Self::once_stopped(self.0);
    }

    /// Another child of the tracer's, in the same state as this one.
    fn twin(&self) -> Self {
        let registers = self.registers();
        self.set_registers(&libc::user_regs_struct {
            rip: lone_system_call as *const () as u64,
            rax: libc::SYS_clone as u64,
            rdi: (libc::CLONE_PARENT | libc::CLONE_PTRACE | libc::SIGCHLD) as u64,
            rsi: 0,
            ..registers
        });
        self.step();
        let twin = Self::once_stopped(self.registers().rax as libc::pid_t);
        self.set_registers(&registers);
        twin.set_registers(&registers);
        twin
    }

    /// Where the child must go on a signal, if it is inside the sequence of `descriptor`.
    fn abort_address(&self, descriptor: u64) -> Option<u64> {
        let [start, len, abort] = [8, 16, 24].map(|offset| self.read(descriptor + offset));
        (descriptor != 0 && self.registers().rip.wrapping_sub(start) < len).then_some(abort)
    }
}
