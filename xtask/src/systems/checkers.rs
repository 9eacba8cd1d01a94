//! The fallback, and the tools that check a user's program: Miri and the sanitisers.

use anyhow::{Context, Result, ensure};

use crate::linking::link;
use crate::support::run::{Run, command, work_folder};
use crate::support::targets::{FALLBACK, HOST, WASM};
use crate::support::{setup, toolchain};

pub fn fallback() -> Result<()> {
    setup::require("wasm")?;
    toolchain::linting_cargo("test", HOST, FALLBACK)?.words("-p percpu-tests --test api").run()?;
    for target in WASM {
        let mut cargo = toolchain::linting_cargo("build", target, "")?;
        let module =
            cargo.words("--manifest-path tests/link/Cargo.toml --bin counting").executables()?;
        command("node --no-warnings --experimental-wasi-unstable-preview1 tests/link/run_wasm.mjs")
            .args(module)
            .run()?;
        println!("ok: counting as {target}");
    }
    Ok(())
}

pub fn miri() -> Result<()> {
    if !toolchain::has_miri() {
        println!("NOT RUN: Miri is missing; `cargo xtask setup miri` tries to install it.");
        return Ok(());
    }
    let miri = |arguments: &str| -> Result<String> {
        command("rustup run nightly cargo miri test --quiet -p percpu-tests --test api --")
            .words(arguments)
            .env("MIRIFLAGS", "-Zmiri-strict-provenance -Zmiri-disable-isolation")
            .env("RUST_BACKTRACE", "0")
            .env("CARGO_TARGET_DIR", work_folder("miri")?)
            .text()
    };
    let listing = miri("--list --format=terse")?;
    let tests: Vec<_> = listing.lines().filter_map(|line| line.strip_suffix(": test")).collect();
    ensure!(!tests.is_empty(), "Miri lists no tests");
    for test in tests {
        let printed = miri(&format!("--exact {test}"))?;
        println!("{}: {test}", if printed.contains(" 1 passed") { "ok" } else { "ignored" });
    }
    Ok(())
}

/// A right program gets no report, and one with a planted fault gets one.
pub fn sanitisers() -> Result<()> {
    for (sanitiser, fault, report) in
        [("leak", "leak", "detected memory leaks"), ("thread", "race", "data race")]
    {
        let mut cargo = link::cargo(&format!("build --target {HOST}"))?;
        // The standard library is not built for the sanitiser, which the compiler must be told to allow.
        let flags = format!("-Zsanitizer={sanitiser} -Cunsafe-allow-abi-mismatch=sanitizer");
        cargo.env("RUSTFLAGS", flags).env("RUSTC_BOOTSTRAP", "1");
        let program = cargo.words("--bin sanitised").executables()?.pop().context("no program")?;
        // The thread sanitiser cannot start under the widest randomisation of addresses.
        let run = || {
            let mut run = command("setarch --addr-no-randomize");
            run.arg(&program);
            run
        };
        run().run()?;
        let printed = run().arg(fault).failure()?.unwrap_or_default();
        ensure!(printed.contains(report), "the planted {fault} was not reported\n{printed}");
        println!("ok: the {sanitiser} sanitiser reports only the planted {fault}");
    }
    Ok(())
}
