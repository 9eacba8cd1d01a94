//! Builds the programs in `tests/link`, and runs each part of the checks on them.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};

use crate::linking::{archives, copies, dylib, executables, loaded, merging, plugins, rewriting};
use crate::support::run::{Run, command, work_folder};
use crate::support::setup;

pub const NO_LIBC_RSEQ: (&str, &str) = ("GLIBC_TUNABLES", "glibc.pthread.rseq=0");
pub const PORTABLE: (&str, &str) = ("PERCPU_BACKEND", "portable");

/// Each linker, with all the collecting and folding that it can do.
pub const LINKERS: [&str; 3] = [
    "-fuse-ld=bfd -Wl,--gc-sections -Wl,-z,start-stop-gc",
    "-fuse-ld=lld -Wl,--gc-sections -Wl,--icf=all",
    "-fuse-ld=mold -Wl,--gc-sections -Wl,--icf=all",
];

type Part = (&'static str, fn() -> Result<()>);

const PARTS: [Part; 8] = [
    ("executables", executables::test),
    ("rewriting", rewriting::test),
    ("archives", archives::test),
    ("plugins", plugins::test),
    ("merging", merging::test),
    ("loaded", loaded::test),
    ("dylib", dylib::test),
    ("copies", copies::test),
];

/// Runs these parts, or all of them. One that fails does not stop the rest.
pub fn test(names: &[&str]) -> Result<()> {
    let known = PARTS.map(|(name, _)| name);
    for name in names {
        ensure!(known.contains(name), "`{name}` is not a part; use {}", known.join(", "));
    }
    setup::require("link")?;
    let mut failed = Vec::new();
    for (name, part) in PARTS.iter().filter(|(name, _)| names.is_empty() || names.contains(name)) {
        let start = Instant::now();
        if let Err(error) = part() {
            println!("FAILED: {error:#}");
            failed.push(*name);
        }
        println!("`{name}` took {} s", start.elapsed().as_secs());
    }
    ensure!(failed.is_empty(), "some parts failed; repeat them with `link {}`", failed.join(" "));
    Ok(())
}

/// Cargo, in the workspace of the small programs.
pub fn cargo(words: &str) -> Result<Command> {
    let mut cargo = command("cargo --quiet");
    cargo.words(words).current_dir("tests/link").env("CARGO_TARGET_DIR", work_folder("link")?);
    Ok(cargo)
}

/// Builds a library of that workspace, and gives this file of it, such as `libplugin.so`.
pub fn library(file: &str) -> Result<PathBuf> {
    let package = file.trim_start_matches("lib").split('.').next().unwrap_or_default();
    cargo(&format!("build --release -p {package}"))?.run()?;
    Ok(work_folder("link/release")?.join(file))
}

/// Where a file goes that cargo does not make.
pub fn scratch(name: &str) -> Result<PathBuf> {
    Ok(work_folder("link/scratch")?.join(name))
}

/// A C compiler that makes `output` of `words` and then `inputs`. Sources are in `tests/link/c`.
pub fn c_compiler(name: &str, output: &Path, words: &str, inputs: &[&Path]) -> Command {
    let mut compiler = command(name);
    compiler.words("-Wall -Werror -O1 -fPIC -pthread -Wl,--strip-debug -o").arg(output);
    compiler.words(words).args(inputs).current_dir("tests/link/c");
    compiler
}

/// Runs gcc as a [`c_compiler`], and gives the file that it made.
pub fn gcc(output: &str, words: &str, inputs: &[&Path]) -> Result<PathBuf> {
    let output = scratch(output)?;
    c_compiler("gcc", &output, words, inputs).run()?;
    Ok(output)
}

/// Fills a folder with copies of a shared object. The loader takes each for a different one.
pub fn duplicates(object: &Path, folder: &str, count: usize) -> Result<Vec<PathBuf>> {
    let folder = scratch(folder)?;
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir(&folder)?;
    let copies = Vec::from_iter((0..count).map(|index| folder.join(format!("{index}.so"))));
    copies.iter().try_for_each(|copy| fs::copy(object, copy).map(drop))?;
    Ok(copies)
}

/// Each program checks itself, and prints its backend.
pub fn expect(name: &str, program: &mut Command, backend: &str) -> Result<()> {
    let printed = program.text().with_context(|| name.to_owned())?;
    ensure!(printed.trim() == backend, "{name}: the backend is {}, not {backend}", printed.trim());
    println!("ok: {name}");
    Ok(())
}
