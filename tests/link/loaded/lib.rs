//! Tests that run inside a shared object, where a thread's storage may have no fixed offset.
//! `../c/host.c` loads it.

#[macro_use]
extern crate attribute;

mod allocator;
#[path = "../../process/coroutines.rs"]
mod coroutines;
mod current_cpu;
mod guards;
mod harness;
#[path = "../../process/stepping/mod.rs"]
mod stepping;

use percpu_runtime::{Local, per_cpu};
use percpu_tests::PORTABLE;

#[per_cpu]
static COUNT: Local<u64> = Local::new(0);

/// Makes glibc leave rseq to the library.
const NO_LIBC_RSEQ: (&str, &str) = ("GLIBC_TUNABLES", "glibc.pthread.rseq=0");

/// Each backend, with and without glibc's rseq.
const SETTINGS: [&[(&str, &str)]; 4] =
    [&[], &[NO_LIBC_RSEQ], &[PORTABLE], &[PORTABLE, NO_LIBC_RSEQ]];
