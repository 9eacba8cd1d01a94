//! The system calls that tests use to make a process awkward.

use std::ffi::{c_int, c_long};
use std::{env, fs, io, mem, ptr};

use percpu_runtime::Backend;

#[track_caller]
fn check(result: c_int) {
    assert!(result >= 0, "{}", io::Error::last_os_error());
}

/// The backend that this process should get, worked out without the library.
pub fn expected_backend() -> Backend {
    // SAFETY: the first call is invalid, so it changes nothing. The second only asks.
    let (has_rseq, commands) = unsafe {
        libc::syscall(libc::SYS_rseq, 1, 0, 0, 0);
        let has_rseq = io::Error::last_os_error().raw_os_error() == Some(libc::EINVAL);
        (has_rseq, libc::syscall(libc::SYS_membarrier, 0, 0, 0))
    };
    let has_sequences = matches!(env::consts::ARCH, "x86_64" | "aarch64" | "riscv64");
    let can_fence = commands > 0 && commands & 1 << 7 != 0;
    if has_sequences && has_rseq && can_fence && env::var_os(crate::PORTABLE.0).is_none() {
        Backend::Rseq
    } else {
        Backend::Portable
    }
}

/// The CPUs that this thread may run on.
pub fn allowed_cpus() -> Vec<usize> {
    // SAFETY: the set is plain data of the size given, and each index is inside it.
    unsafe {
        let mut set = mem::zeroed();
        check(libc::sched_getaffinity(0, size_of_val(&set), &raw mut set));
        (0..8 * size_of_val(&set)).filter(|&cpu| libc::CPU_ISSET(cpu, &set)).collect()
    }
}

/// The CPU that this thread was on a moment ago.
pub fn current_cpu() -> usize {
    // SAFETY: the call has no terms.
    usize::try_from(unsafe { libc::sched_getcpu() }).unwrap()
}

/// Moves this thread to `cpu`, and keeps it there.
pub fn pin(cpu: usize) {
    // SAFETY: the set is plain data of the size given.
    unsafe {
        let mut set = mem::zeroed();
        libc::CPU_SET(cpu, &mut set);
        check(libc::sched_setaffinity(0, size_of_val(&set), &raw const set));
    }
}

/// Makes these system calls fail with `errno`, in this thread and those that it starts.
pub fn refuse(calls: &[c_long], errno: c_int) {
    filter(calls, libc::SECCOMP_RET_ERRNO | errno as u32);
}

/// Makes these system calls raise `SIGSYS`, in this thread and those that it starts.
pub fn trap(calls: &[c_long]) {
    filter(calls, libc::SECCOMP_RET_TRAP);
}

/// The system calls that open a file.
pub const OPENS: &[c_long] = &[
    libc::SYS_openat,
    #[cfg(any(target_arch = "x86_64", target_arch = "x86"))]
    libc::SYS_open,
];

fn filter(calls: &[c_long], action: u32) {
    let step = |code: u32, k: u32, jf: u8| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let mut program = vec![step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0)];
    for &call in calls {
        program.push(step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, call as u32, 1));
        program.push(step(libc::BPF_RET, action, 0));
    }
    program.push(step(libc::BPF_RET, libc::SECCOMP_RET_ALLOW, 0));
    let filter = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
    // SAFETY: the filter points at its program.
    unsafe {
        check(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize));
        check(libc::prctl(
            libc::PR_SET_SECCOMP,
            libc::SECCOMP_MODE_FILTER as usize,
            &raw const filter,
        ));
    }
}

/// A signal handler.
pub type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut libc::c_void);

/// Installs `handler` for `signal`.
///
/// # Safety
///
/// The handler is async-signal-safe, and takes no `IrqGuard`.
pub unsafe fn handle(signal: c_int, handler: Handler) {
    // SAFETY: zeros are an empty action, and the flag matches the handler's signature.
    unsafe {
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = handler as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
        check(libc::sigaction(signal, &raw const action, ptr::null_mut()));
    }
}

/// The id of this thread, for [`signal_thread`].
pub fn thread_id() -> c_int {
    // SAFETY: the call has no terms.
    unsafe { libc::syscall(libc::SYS_gettid) as c_int }
}

/// Sends `signal` to a thread of this process, if it is still there.
pub fn signal_thread(thread: c_int, signal: c_int) {
    // SAFETY: the call touches no memory.
    unsafe { libc::syscall(libc::SYS_tgkill, std::process::id(), thread, signal) };
}

/// Runs `body` in a forked child that exits with 0 if it returns true, and gives the child's id.
///
/// The child is killed after 20 seconds.
///
/// # Safety
///
/// `body` uses nothing that another thread may have locked.
pub unsafe fn fork(body: impl FnOnce() -> bool) -> libc::pid_t {
    // SAFETY: the child runs `body` alone, and leaves without running destructors.
    unsafe {
        let child = libc::fork();
        check(child);
        if child == 0 {
            libc::alarm(20);
            let passed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(body));
            libc::_exit(c_int::from(!passed.unwrap_or(false)));
        }
        child
    }
}

/// Waits until a child ends or stops, and gives its status.
pub fn wait(child: libc::pid_t) -> c_int {
    let mut status = 0;
    // SAFETY: the status is writable.
    check(unsafe { libc::waitpid(child, &raw mut status, 0) });
    status
}

/// A figure from `/proc/self/status`, such as `VmRSS`, in bytes.
pub fn memory(field: &str) -> usize {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    1024 * line.trim_matches(|c: char| !c.is_ascii_digit()).parse::<usize>().unwrap()
}

/// Lets the address space grow by `bytes` and no more.
pub fn cap_address_space(bytes: usize) {
    let limit = (memory("VmSize") + bytes) as libc::rlim_t;
    // SAFETY: the limits are readable.
    check(unsafe {
        libc::setrlimit(libc::RLIMIT_AS, &libc::rlimit { rlim_cur: limit, rlim_max: limit })
    });
}

/// How many system calls `body` makes, in a forked child.
///
/// # Safety
///
/// As for [`fork`].
pub unsafe fn system_calls(body: impl FnOnce()) -> usize {
    // SAFETY: the caller answers for the body. Each request is on this test's own child, and
    // passes no pointer.
    unsafe {
        let child = fork(|| {
            assert_eq!(libc::ptrace(libc::PTRACE_TRACEME, 0, 0usize, 0usize), 0);
            libc::kill(libc::getpid(), libc::SIGSTOP);
            body();
            true
        });
        // The child stops once by itself, as it enters and leaves each call, and as it exits.
        let mut stops = 0;
        loop {
            let status = wait(child);
            if !libc::WIFSTOPPED(status) {
                assert_eq!(status, 0);
                return stops / 2 - 1;
            }
            assert!(
                [libc::SIGSTOP, libc::SIGTRAP].contains(&libc::WSTOPSIG(status)),
                "{status:#x}"
            );
            assert_eq!(libc::ptrace(libc::PTRACE_SYSCALL, child, 0usize, 0usize), 0);
            stops += 1;
        }
    }
}
