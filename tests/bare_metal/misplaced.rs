//! A kernel whose fixed offsets overlap. It is a program of its own, as it can start no CPU.

#![cfg(percpu_base = "area")]

#[expect(dead_code, reason = "no CPU starts")]
mod machine;

use percpu_runtime::kernel::{self, StartError};
use percpu_runtime::{Local, cpus, per_cpu};

#[per_cpu(offset = 8)]
static WIDE: Local<u64> = Local::new(0);
#[per_cpu(offset = 12)]
static INSIDE_WIDE: Local<u32> = Local::new(0);
#[per_cpu(offset = 16)]
static APART: Local<u32> = Local::new(0);

#[test]
fn error_names_a_static_that_overlaps() {
    // SAFETY: the memory is new, and this thread is the only CPU.
    let outcome = unsafe { kernel::add_area(0, 0, machine::memory(0, 1 << 16)) };
    let Err(StartError::Misplaced(name)) = outcome else { panic!("it gave {outcome:?}") };
    assert!(name.ends_with("WIDE"), "{name}");
    assert_eq!(cpus().count(), 0);
}
