//! A `staticlib` in a C program.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::linking::link::{LINKERS, NO_LIBC_RSEQ, c_compiler, expect, gcc, library, scratch};
use crate::support::run::{Run, command};
use crate::support::targets::OLD_MACOS;
use crate::support::toolchain;

pub fn test() -> Result<()> {
    let archive = library("libplugin.a")?;
    for linker in LINKERS {
        let program = gcc("archive", &format!("archive.c {linker}"), &[&archive])?;
        expect(&format!("staticlib, {linker}"), &mut Command::new(program), "rseq")?;
    }
    for (block, length, backend) in
        [("__rseq_abi", 32, "rseq"), ("__rseq_abi", 64, "rseq"), ("private_block", 32, "portable")]
    {
        let words = format!("archive.c -rdynamic -DOTHER_USER={block} -DLENGTH={length}");
        let mut program = Command::new(gcc("archive", &words, &[&archive])?);
        let name = format!("another library registers {length} bytes of {block}");
        expect(&name, program.envs([NO_LIBC_RSEQ]), backend)?;
    }
    static_programs()?;
    old_macos()
}

/// The archive is built with no knowledge that the program will have no dynamic loader.
fn static_programs() -> Result<()> {
    let (archive, program) = (library("libplugin.a")?, scratch("static")?);
    for kind in ["-static", "-static-pie"] {
        let link =
            c_compiler("gcc", &program, &format!("archive.c {kind}"), &[&archive]).output()?;
        // The standard library earns warnings of its own, about looking up names.
        let warnings = String::from_utf8_lossy(&link.stderr);
        ensure!(link.status.success() && !warnings.contains("dlopen"), "gcc {kind}:\n{warnings}");
        expect(&format!("staticlib, {kind}"), &mut Command::new(&program), "rseq")?;
        let name = format!("staticlib, {kind}, without libc's rseq");
        expect(&name, Command::new(&program).envs([NO_LIBC_RSEQ]), "rseq")?;
    }
    Ok(())
}

/// A program does not load if it strongly imports a function that the system lacks.
fn old_macos() -> Result<()> {
    const SINCE_MACOS_11: &str = "_pthread_cpu_number_np";

    let mut build = toolchain::cargo("build", OLD_MACOS, "")?;
    build.words("--release --manifest-path tests/link/Cargo.toml -p first").run()?;
    let archive = toolchain::output_folder(OLD_MACOS)?.join("release/libfirst.a");
    let nm = "llvm-nm-22 --quiet --no-llvm-bc --undefined-only --format=darwin";
    let imports = command(nm).arg(archive).text()?;
    let is_strong = |name: &str| imports.contains(&format!("(undefined) external {name}\n"));
    ensure!(is_strong("_mmap"), "`{nm}` does not list imports as expected");
    ensure!(!is_strong(SINCE_MACOS_11), "{SINCE_MACOS_11} is a strong import on {OLD_MACOS}");
    println!("ok: {OLD_MACOS} does not need {SINCE_MACOS_11}");
    Ok(())
}
