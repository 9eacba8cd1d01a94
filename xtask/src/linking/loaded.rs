//! Runs the tests of `tests/link/loaded` inside a shared object.

use std::process::Command;

use anyhow::{Context, Result};

use crate::linking::link::{duplicates, gcc, library, scratch};
use crate::support::run::Run;

/// Enough for glibc to enlarge a thread's table of objects more than once.
const UNRELATED_OBJECTS: usize = 40;

pub fn test() -> Result<()> {
    let small = library("libloaded.so")?;
    let words = "-shared large_tls.c -Wl,--undefined=run_tests,--gc-sections,-Bsymbolic";
    let large = gcc("libloaded-large.so", words, &[&library("libloaded.a")?])?;
    duplicates(&gcc("large_tls.so", "-shared large_tls.c", &[])?, "unrelated", UNRELATED_OBJECTS)?;

    for (name, object, is_linked, skipped) in [
        // Its thread-local storage is surely static.
        ("linked", &small, true, ""),
        // It gets what glibc has left in its reserve, and so repeats one of the others.
        ("loaded by dlopen", &small, false, "stepping"),
        // A thread's first use calls `malloc` here, so no handler may interrupt that with another.
        // Nor does an operation try a sequence inside a guard, whose aborts that test counts.
        (
            "loaded by dlopen, with 8 KiB of thread-local storage",
            &large,
            false,
            "stepping::start_up stepping::operations_inside_a_guard",
        ),
    ] {
        println!("In a shared object, {name}");
        let inputs = Vec::from_iter(is_linked.then_some(object.as_path()));
        Command::new(gcc("host", "host.c -rdynamic -Wl,--no-as-needed", &inputs)?)
            .env("TESTS_OBJECT", object)
            .env("UNRELATED_OBJECTS", scratch("unrelated")?)
            .words(skipped)
            .run()
            .context(name)?;
    }
    Ok(())
}
