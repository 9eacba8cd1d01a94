//! Each CPU writes bytes, while it reads those of the next CPU.

use core::sync::atomic::Ordering::Relaxed;
use core::sync::atomic::{AtomicU8, AtomicUsize};

use percpu_runtime::{CpuId, Local, PreemptGuard, field, per_cpu};

use super::Verdict;
use crate::smp::{self, CPUS};

const LEN: usize = 2048;

struct Log {
    bytes: [AtomicU8; LEN],
    published: Local<usize>,
}

#[per_cpu]
static LOG: Log = Log { bytes: [const { AtomicU8::new(0) }; LEN], published: Local::new(0) };

static READ_RIGHT: AtomicUsize = AtomicUsize::new(0);

fn byte(cpu: CpuId, position: usize) -> u8 {
    (position * 7 + cpu.index()) as u8 | 1
}

fn write_and_read() {
    let guard = PreemptGuard::new();
    let (own, next) =
        (LOG.local(&guard), CpuId::from_index((guard.cpu().index() + 1) % CPUS).unwrap());
    let (mut written, mut read) = (0, 0);
    while written < LEN || read < LEN {
        if written < LEN {
            own.bytes[written].store(byte(guard.cpu(), written), Relaxed);
            field!(own.published).add_release(1);
            written += 1;
        }
        let theirs = LOG.remote(next);
        if read < theirs.published.read_acquire() {
            READ_RIGHT
                .fetch_add((theirs.bytes[read].load(Relaxed) == byte(next, read)).into(), Relaxed);
            read += 1;
        }
    }
}

pub fn check() -> Verdict {
    smp::run_on_all(write_and_read);
    ensure!(READ_RIGHT.load(Relaxed) == CPUS * LEN);
    Ok(())
}
