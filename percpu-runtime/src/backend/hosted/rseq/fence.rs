//! Aborts the sequences in flight on another CPU.

use crate::backend::cause::PortableCause;
use crate::backend::cause::Reason;
use crate::backend::hosted::os::{self, CpuMask};

const QUERY: usize = 0;
const PRIVATE_EXPEDITED_RSEQ: usize = 1 << 7;
const REGISTER_PRIVATE_EXPEDITED_RSEQ: usize = 1 << 8;
const FLAG_CPU: usize = 1;

fn membarrier(command: usize, flags: usize, cpu: usize) -> Result<usize, i32> {
    // SAFETY: the call touches no memory.
    unsafe { os::syscall(libc::SYS_membarrier, [command, flags, cpu, 0]) }
}

/// Only asks. Registering waits for an RCU grace period, which taking a guard must not.
pub(super) fn probe() -> Result<(), PortableCause> {
    match membarrier(QUERY, 0, 0) {
        Ok(commands) if commands & PRIVATE_EXPEDITED_RSEQ != 0 => Ok(()),
        outcome => {
            let errno = outcome.err().unwrap_or(0) as u16;
            Err(PortableCause { reason: Reason::MembarrierRefused, errno })
        }
    }
}

pub(in crate::backend::hosted) fn fence(cpu: usize) -> bool {
    let interrupt = || membarrier(PRIVATE_EXPEDITED_RSEQ, FLAG_CPU, cpu).is_ok();
    interrupt()
        || (membarrier(REGISTER_PRIVATE_EXPEDITED_RSEQ, 0, 0).is_ok() && interrupt())
        || run_on(cpu)
}

/// For a process whose seccomp filter has begun to refuse `membarrier`. When this thread runs on
/// `cpu`, whatever ran there has been preempted. The mask that is put back lacks any CPU that is
/// offline, as the kernel does not report those.
fn run_on(cpu: usize) -> bool {
    let Some((original, _)) = CpuMask::affinity() else { return false };
    let has_moved = CpuMask::only(cpu).make_affinity();
    if has_moved {
        original.make_affinity();
    }
    has_moved
}
