//! Steps a forked child with `ptrace`, and delivers one signal at a chosen step.
//!
//! Each stop would abort a sequence, so that the child never got past its first instruction. The
//! tracer therefore hides `rseq_cs` from the kernel while it steps, and puts it back just before
//! the signal. The child is alone and on one CPU, so hiding it is safe.

use std::arch::asm;
use std::ffi::{c_int, c_uint, c_void};
use std::mem;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use percpu_tests::linux::{fork, handle, wait};

static HANDLER: OnceLock<fn()> = OnceLock::new();
/// Where the kernel says that the signal came.
static RESUMES_AT: AtomicU64 = AtomicU64::new(0);
/// Where the tracer expects that, if the signal aborts a sequence.
static ABORTS_TO: AtomicU64 = AtomicU64::new(0);
static IS_DONE: AtomicU64 = AtomicU64::new(0);
static WAS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

extern "C" fn on_signal(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    // SAFETY: the kernel passes a context.
    let registers = unsafe { (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs };
    RESUMES_AT.store(registers[libc::REG_RIP as usize] as u64, SeqCst);
    HANDLER.get().unwrap()();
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

/// Runs `scenario` once for each instruction of its [`traced`] part, with `handler` interrupting
/// there. The scenario tells whether all is well. Gives the number of sequences aborted.
pub fn interrupt_each_step(handler: fn(), scenario: impl Fn() -> bool) -> usize {
    HANDLER.get_or_init(|| handler);
    // SAFETY: the handlers in these tests take only preemption guards.
    unsafe { handle(libc::SIGUSR1, on_signal) };
    let mut aborts = 0;
    for steps in 0.. {
        let body = || {
            request(libc::PTRACE_TRACEME, 0, 0, 0);
            let is_well = scenario();
            is_well
                && WAS_INTERRUPTED.load(SeqCst)
                && [0, RESUMES_AT.load(SeqCst)].contains(&ABORTS_TO.load(SeqCst))
        };
        // SAFETY: any other thread is asleep.
        let child = Child(unsafe { fork(body) });
        assert!(libc::WIFSTOPPED(wait(child.0)));
        let descriptor = child.step(steps);
        let is_last = child.read(IS_DONE.as_ptr() as u64) != 0;
        if let Some(abort) = child.abort_address(descriptor) {
            child.write(child.rseq_cs(), descriptor);
            child.write(ABORTS_TO.as_ptr() as u64, abort);
            aborts += 1;
        }
        request(libc::PTRACE_DETACH, child.0, 0, libc::SIGUSR1 as u64);
        assert_eq!(wait(child.0), 0, "with a signal after {steps} steps");
        if is_last {
            break;
        }
    }
    aborts
}

fn request(request: c_uint, child: libc::pid_t, address: u64, data: u64) -> u64 {
    // SAFETY: each request is on the test's own child, and any pointer is to the right type.
    unsafe { libc::ptrace(request, child, address, data) as u64 }
}

struct Child(libc::pid_t);

impl Child {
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

    /// The address of the child's `rseq_cs`, or of a spare word if it is not registered.
    fn rseq_cs(&self) -> u64 {
        const GET_RSEQ_CONFIGURATION: c_uint = 0x420f;
        static SPARE: AtomicU64 = AtomicU64::new(0);

        let mut configuration = [0u64; 3];
        request(GET_RSEQ_CONFIGURATION, self.0, 24, configuration.as_mut_ptr() as u64);
        if configuration[0] == 0 { SPARE.as_ptr() as u64 } else { configuration[0] + 8 }
    }

    /// Runs this many instructions, and gives the last descriptor that the child set.
    fn step(&self, steps: usize) -> u64 {
        let (rseq_cs, mut descriptor) = (self.rseq_cs(), 0);
        for _ in 0..steps {
            assert_eq!(request(libc::PTRACE_SINGLESTEP, self.0, 0, 0), 0);
            assert!(libc::WIFSTOPPED(wait(self.0)));
            let set = self.read(rseq_cs);
            if set != 0 {
                descriptor = set;
                self.write(rseq_cs, 0);
            }
        }
        descriptor
    }

    /// Where the child must go on a signal, if it is inside the sequence of `descriptor`.
    fn abort_address(&self, descriptor: u64) -> Option<u64> {
        let [start, len, abort] = [8, 16, 24].map(|offset| self.read(descriptor + offset));
        (descriptor != 0 && self.registers().rip.wrapping_sub(start) < len).then_some(abort)
    }
}
