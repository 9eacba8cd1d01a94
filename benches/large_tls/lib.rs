//! The benchmark's call sites, beside more thread-local storage than glibc keeps room for. So after
//! `dlopen`, each thread has this object's storage at another offset.

#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]

use std::cell::Cell;

pub use percpu_benches::call_sites::CALL_SITES;

thread_local!(static BALLAST: Cell<[u8; 8192]> = const { Cell::new([0; 8192]) });

/// Keeps the linker from discarding the storage.
#[unsafe(no_mangle)]
pub fn ballast() -> *mut [u8; 8192] {
    BALLAST.with(Cell::as_ptr)
}
