//! Declares variables that only inlined and generic code in other crates uses.

#![no_std]
#![forbid(unsafe_code, missing_docs, warnings)]

use renamed::Local;

renamed::define_per_cpu! {
    static INLINED: Local<u32> = Local::new(0);
}

#[renamed::per_cpu(crate = renamed)]
static GENERIC: Local<u32> = Local::new(0);

renamed::define_counter! {
    /// A public counter.
    pub static BATCHED: renamed::Counter = Counter::new(4);
}

/// Counts, and gives the total.
#[inline(always)]
pub fn count_inlined() -> u32 {
    INLINED.this_cpu_inc();
    INLINED.sum()
}

/// Counts the size of `T`, and gives the total.
pub fn count_generic<T>() -> u32 {
    GENERIC.this_cpu_add(core::mem::size_of::<T>() as u32);
    GENERIC.sum()
}
