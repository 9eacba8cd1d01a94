//! The cost of one operation in a function of its own, which is how programs use the library.

use percpu_benches::*;

use super::table::{Case, Table, repeat};

/// Each case has a loop of its own, as in a program. A call with several targets is predicted more
/// slowly for some than for others.
macro_rules! cases {
    ($($name:literal => $call:expr,)+) => {
        [$(Case::new($name, || repeat(|| $call))),+]
    };
}

pub fn increments() -> Table {
    let this = std::env::current_exe().expect("the benchmark can find itself");
    // SAFETY: cargo builds this package's own library beside the benchmark.
    let library = unsafe { libloading::Library::new(this.with_file_name("libpercpu_benches.so")) };
    let library = library.expect("the shared object loads");
    // SAFETY: those that are named here have this signature, and come from the same compiler.
    let [loaded_inc, loaded_thread_local] = ["called_this_cpu_inc", "called_thread_local"]
        .map(|name| *unsafe { library.get::<fn()>(name) }.unwrap());
    let boxed = Boxed::default();
    let cases = cases! {
        "bare rseq add" => called_bare(),
        "`this_cpu_inc`" => called_this_cpu_inc(),
        "guard, `inc`, drop" => called_guard_inc(),
        "`this_cpu_inc` on a box" => called_box_inc(&boxed),
        "`Counter::inc`" => called_counter_inc(),
        "`thread_local!`" => called_thread_local(),
        "one shared atomic" => called_shared_atomic(),
        "`this_cpu_inc`, in a shared object" => loaded_inc(),
        "`thread_local!`, in a shared object" => loaded_thread_local(),
    };
    Table::measure("Increment, behind a call", &cases)
}

pub fn stacks() -> Table {
    let cases = cases! {
        "bare rseq" => _ = (called_bare_push(1), called_bare_pop()),
        "`LocalStack`" => _ = (called_push(1), called_pop()),
        "`LocalLock<Vec>`" => _ = (called_locked_push(1), called_locked_pop()),
    };
    Table::measure("Push and pop, behind two calls", &cases)
}

pub fn requests() -> Table {
    let cases = cases! {
        "no counts" => request_with_no_counts(),
        "`this_cpu_inc`" => request_with_locals(),
        "`Counter::inc`" => request_with_counters(),
        "shared atomics" => request_with_atomics(),
    };
    Table::measure("32 variables between 32 calls", &cases)
}
