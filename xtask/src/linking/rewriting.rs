//! Steps that instrument a program, rearrange it by a profile, or edit the linked file.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::linking::link::{cargo, expect, gcc, library, scratch};
use crate::support::run::{Run, command};
use crate::support::targets::HOST;

/// Arguments of `guards`. So short a run gives a profile with none of the rare edges.
pub const TRAINING: &str = "1 1";
/// Arguments of `guards` that find a sequence whose last instruction is unprotected.
pub const STRESS: &str = "16 2000";

pub fn test() -> Result<()> {
    let (raw, merged) = (scratch("guards.profraw")?, scratch("guards.profdata")?);
    // Instrumented threads fight over their counters, so they get less to do.
    build_and_count("-C instrument-coverage", "16 20", &raw)?;
    let instrumented = build_and_count("-C profile-generate", "16 20", &raw)?;
    Command::new(instrumented).words(TRAINING).env("LLVM_PROFILE_FILE", &raw).text()?;
    command("llvm-profdata-22 merge -o").arg(&merged).arg(&raw).run()?;
    let splitting = "-C llvm-args=-enable-split-machine-functions";
    build_and_count(&format!("-C profile-use={} {splitting}", merged.display()), STRESS, &raw)?;
    edited_files()
}

/// Builds each crate with `flags`, checks `app` and `guards`, and gives the second.
fn build_and_count(flags: &str, load: &str, profile: &Path) -> Result<PathBuf> {
    let build = |program: &str| -> Result<_> {
        let mut build = cargo(&format!("build --release --bin {program} --target {HOST}"))?;
        Ok(build.env("RUSTFLAGS", flags).executables()?.remove(0))
    };
    let (app, guards) = (build("app")?, build("guards")?);
    for (program, arguments) in [(&app, "20000"), (&guards, load)] {
        let mut run = Command::new(program);
        run.words(arguments).env("LLVM_PROFILE_FILE", profile);
        let name = program.file_name().unwrap_or_default().display();
        expect(&format!("{name}, {flags}"), &mut run, "rseq")?;
    }
    Ok(guards)
}

fn edited_files() -> Result<()> {
    let app = cargo("build --release --bin app")?.executables()?.remove(0);
    let (plugin, loader) = (library("libplugin.so")?, gcc("loader", "loader.c", &[])?);
    let (edited_app, edited_plugin) = (scratch("edited")?, scratch("edited.so")?);
    // A path that outgrows its place makes patchelf add a segment, and move other things there.
    let long_path = format!("patchelf --set-rpath $ORIGIN{}", "/.".repeat(3000));
    for (name, tool) in [
        ("strip", "strip --strip-all"),
        ("no section headers", "llvm-objcopy-22 --strip-sections"),
        ("patchelf --add-needed", "patchelf --add-needed libm.so.6"),
        ("patchelf --set-rpath", &long_path),
    ] {
        for (original, edited) in [(&app, &edited_app), (&plugin, &edited_plugin)] {
            fs::copy(original, edited)?;
            command(tool).arg(edited).run()?;
        }
        expect(&format!("a program, {name}"), &mut Command::new(&edited_app), "rseq")?;
        expect(&format!("a plug-in, {name}"), Command::new(&loader).arg(&edited_plugin), "rseq")?;
    }
    let mut by_hand = command("/lib64/ld-linux-x86-64.so.2");
    expect("a program that is an argument of the dynamic loader", by_hand.arg(app), "rseq")
}
