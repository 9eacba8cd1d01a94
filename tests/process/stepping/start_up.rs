//! Steps through the very first use with the processor's trap flag.
//!
//! Each trap aborts any sequence, as a debugger's step does, so finishing at all shows progress.
//! The trap handler forks. The child plays an interrupt at that instruction and runs freely to the
//! end, while the parent takes the next step.

use std::arch::asm;
use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, Ordering::SeqCst};

use percpu_runtime::{Counter, PreemptGuard, cpus, define_counter, kernel};
use percpu_tests::linux::{handle, wait};
use percpu_tests::{IS_EXHAUSTIVE, PORTABLE, at_once, stay_on_one_cpu};

use crate::{COUNT, NO_LIBC_RSEQ};

const TRAP_FLAG: i64 = 1 << 8;

static IS_CHILD: AtomicBool = AtomicBool::new(false);
static STEPS: AtomicUsize = AtomicUsize::new(0);
static FAILURES: AtomicUsize = AtomicUsize::new(0);
// Its error is one for each area that was listed.
define_counter!(static AREAS: Counter = Counter::new(2));

fn count_two() {
    COUNT.local(&PreemptGuard::new()).inc();
    COUNT.this_cpu_inc();
}

/// Most steps are in loops over the lists of CPUs, so only the exhaustive form forks at each turn.
fn is_worth_a_fork(address: usize) -> bool {
    static FORKS: [AtomicU8; 1 << 20] = [const { AtomicU8::new(0) }; 1 << 20];

    let forks = &FORKS[address % FORKS.len()];
    let is_fresh = forks.load(SeqCst) < 3;
    forks.fetch_add(is_fresh.into(), SeqCst);
    is_fresh || IS_EXHAUSTIVE
}

extern "C" fn on_trap(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
    STEPS.fetch_add(1, SeqCst);
    // SAFETY: the kernel passes a context.
    let registers = unsafe { &mut (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs };
    if !is_worth_a_fork(registers[libc::REG_RIP as usize] as usize) {
        return;
    }
    // SAFETY: the bare system call runs no handlers of libc, which may be what was interrupted.
    match unsafe { libc::syscall(libc::SYS_fork) } as libc::pid_t {
        0 => {
            IS_CHILD.store(true, SeqCst);
            // SAFETY: an alarm has no terms.
            unsafe { libc::alarm(20) };
            registers[libc::REG_EFL as usize] &= !TRAP_FLAG;
            count_two();
        }
        child => _ = FAILURES.fetch_add(usize::from(wait(child) != 0), SeqCst),
    }
}

#[test]
fn first_use_survives_a_signal_and_a_fork_at_each_instruction() {
    let body = || {
        stay_on_one_cpu();
        // SAFETY: the handler takes only preemption guards. The assembly sets and clears one flag.
        unsafe {
            handle(libc::SIGTRAP, on_trap);
            asm!("pushfq", "or qword ptr [rsp], {}", "popfq", const TRAP_FLAG);
            count_two();
            asm!("pushfq", "and qword ptr [rsp], {}", "popfq", const !TRAP_FLAG);
        }
        let is_tidy = kernel::may_preempt()
            && cpus().is_sorted_by(|a, b| a < b)
            && AREAS.max_error() == cpus().count() as u64;
        if IS_CHILD.load(SeqCst) {
            // SAFETY: the child has nothing to clean up.
            unsafe { libc::_exit(c_int::from(!is_tidy || COUNT.sum() != 4)) };
        }
        assert!(is_tidy && STEPS.load(SeqCst) > 100);
        assert_eq!((COUNT.sum(), FAILURES.load(SeqCst)), (2, 0));
    };
    at_once(&[&[], &[PORTABLE], &[NO_LIBC_RSEQ]], body);
}
