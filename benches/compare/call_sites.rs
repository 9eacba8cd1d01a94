//! The cost of one operation in a function of its own, which is how programs use the library.

use std::hint::black_box;

use percpu_benches::*;

use super::table::{Case, Table, repeat};

type Increment = fn(&Boxed);

/// Each case makes the same indirect call, from the same loop.
fn calling<'a>(name: &'static str, function: Increment, boxed: &'a Boxed) -> Case<'a> {
    Case::new(name, move || {
        let function = black_box(function);
        repeat(|| function(boxed));
    })
}

pub fn increments() -> Table {
    let this = std::env::current_exe().expect("the benchmark can find itself");
    // SAFETY: cargo builds this package's own library beside the benchmark.
    let library = unsafe { libloading::Library::new(this.with_file_name("libpercpu_benches.so")) };
    let library = library.expect("the shared object loads");
    // SAFETY: those that are named here have this signature, come from the same compiler, and do
    // not use their argument.
    let loaded = |name: &str| *unsafe { library.get::<Increment>(name) }.unwrap();
    let boxed = Boxed::default();
    let cases = [
        ("bare rseq add", called_bare as Increment),
        ("`this_cpu_inc`", called_this_cpu_inc),
        ("guard, `inc`, drop", called_guard_inc),
        ("`this_cpu_inc` on a box", called_box_inc),
        ("`Counter::inc`", called_counter_inc),
        ("`thread_local!`", called_thread_local),
        ("one shared atomic", called_shared_atomic),
        ("`this_cpu_inc`, in a shared object", loaded("called_this_cpu_inc")),
        ("`thread_local!`, in a shared object", loaded("called_thread_local")),
    ];
    Table::measure(
        "Increment, behind a call",
        &cases.map(|(name, function)| calling(name, function, &boxed)),
    )
}

pub fn stacks() -> Table {
    type Pair = (fn(usize), fn() -> usize);
    let cases: [(_, Pair); 3] = [
        ("bare rseq", (called_bare_push, called_bare_pop)),
        ("`LocalStack`", (called_push, called_pop)),
        ("`LocalLock<Vec>`", (called_locked_push, called_locked_pop)),
    ];
    let case = |(name, pair): (_, Pair)| {
        Case::new(name, move || {
            let (push, pop) = black_box(pair);
            repeat(|| {
                push(1);
                pop();
            });
        })
    };
    Table::measure("Push and pop, behind two calls", &cases.map(case))
}

pub fn requests() -> Table {
    let cases = [
        ("no counts", request_with_no_counts as fn()),
        ("`this_cpu_inc`", request_with_locals),
        ("`Counter::inc`", request_with_counters),
        ("shared atomics", request_with_atomics),
    ];
    let case = |(name, request): (_, fn())| Case::new(name, move || repeat(black_box(request)));
    Table::measure("32 variables between 32 calls", &cases.map(case))
}
