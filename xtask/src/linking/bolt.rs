//! Programs after BOLT, which rewrites linked code.
//!
//! A restartable sequence is a range of addresses. If BOLT moves or widens its instructions, the
//! kernel no longer protects them all, and counts are lost in silence.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, bail, ensure};

use crate::linking::link::{cargo, expect, scratch};
use crate::linking::rewriting::{STRESS, TRAINING};
use crate::support::run::{Run, command, work_folder};
use crate::support::setup;

pub const VERSION: &str = "22";

const OPTIMISATIONS: &str = "-reorder-blocks=ext-tsp -reorder-functions=hfsort -split-functions \
                             -split-all-cold -split-eh -icf";

/// What rustc needs to make a program for BOLT.
const FOR_BOLT: &str = "-- -C link-arg=-Wl,--emit-relocs -C linker-features=-lld";

pub fn test(version: &str) -> Result<()> {
    setup::require("bolt")?;
    for (linker, relocation) in [("bfd", "pie"), ("bfd", "static"), ("lld", "pie")] {
        let flags = format!("-C link-arg=-fuse-ld={linker} -C relocation-model={relocation}");
        let mut build = cargo(&format!("rustc --release -p app --bin guards {FOR_BOLT} {flags}"))?;
        build.run()?;
        let optimised = optimise(version, &work_folder("link/release")?.join("guards"), TRAINING)?;
        // One run may miss a fault of a single instruction.
        for _ in 0..3 {
            let name = format!("guards after BOLT, {linker}, relocation-model={relocation}");
            expect(&name, Command::new(&optimised).words(STRESS), "rseq")?;
        }
    }

    let mut build = command("cargo rustc --quiet --release -p percpu-examples --example counters");
    build.words(FOR_BOLT).env("CARGO_TARGET_DIR", work_folder("link")?).run()?;
    let counters = work_folder("link/release/examples")?.join("counters");
    let printed = Command::new(optimise(version, &counters, "")?).text()?;
    ensure!(
        printed.starts_with("Backend: rseq\n") && printed.contains("which is exact"),
        "after BOLT, the counters example printed:\n{printed}"
    );
    println!("ok: the counters example after BOLT");
    Ok(())
}

/// Instruments `program`, runs that with the arguments `training`, and optimises by its profile.
fn optimise(version: &str, program: &Path, training: &str) -> Result<PathBuf> {
    let (instrumented, optimised) = (scratch("instrumented")?, scratch("optimised")?);
    let profile = scratch("profile.fdata")?;
    let bolt = |output: &Path, options: &str, profile_option: &str| {
        // BOLT looks for its run-time library beside the name that it was started by.
        let mut bolt = Command::new(format!("/usr/lib/llvm-{version}/bin/llvm-bolt"));
        bolt.arg(program).arg("-o").arg(output).words(options).arg(profile_option).arg(&profile);
        match bolt.failure()? {
            Some(printed) => bail!("{bolt:?} failed\n{printed}"),
            None => Ok(()),
        }
    };
    let _ = fs::remove_file(&profile);
    bolt(&instrumented, "-instrument", "-instrumentation-file")?;
    Command::new(&instrumented).words(training).text()?;
    bolt(&optimised, OPTIMISATIONS, "-data")?;
    Ok(optimised)
}
