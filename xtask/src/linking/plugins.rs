//! Shared objects that export only their own functions, as a `cdylib` does.

use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::linking::link::{
    NO_LIBC_RSEQ, PORTABLE, c_compiler, duplicates, expect, gcc, library, scratch,
};
use crate::support::run::{Run, command};
use crate::support::targets::MUSL;
use crate::support::toolchain;

/// Far more than fit in the static thread-local storage that glibc keeps in reserve.
const MANY: usize = 60;

/// With the first archive, these make an object like the plug-in.
const AROUND_ARCHIVE: &str =
    "-shared library.c -DARCHIVE=first -Wl,--exclude-libs,ALL -Wl,--gc-sections";

pub fn test() -> Result<()> {
    let plugin = library("libplugin.so")?;
    unloading(&plugin)?;

    let program = gcc("objects", "objects.c", &[])?;
    let mut two = Command::new(&program);
    two.arg("local").args(duplicates(&plugin, "plugins", 2)?);
    expect("two plug-ins", &mut two, "rseq")?;
    // Only one of them can register, and the other claims atomically.
    expect("two plug-ins, without libc's rseq", two.envs([NO_LIBC_RSEQ]), "portable")?;

    many("glibc", &program, &plugin, "rseq")?;
    let words = format!("{AROUND_ARCHIVE} large_tls.c");
    let large = gcc("large.so", &words, &[&library("libfirst.a")?])?;
    many("glibc, with 8 KiB of thread-local storage each", &program, &large, "rseq")?;
    let mut after_key = Command::new(gcc("deleted_key", "deleted_key.c", &[])?);
    expect("a plug-in after a thread key was deleted", after_key.arg(&large), "rseq")?;
    musl()
}

fn unloading(plugin: &Path) -> Result<()> {
    let program = gcc("loader", "loader.c", &[])?;
    for (variables, backend) in [
        (&[][..], "rseq"),
        (&[NO_LIBC_RSEQ], "rseq"),
        (&[PORTABLE], "portable"),
        (&[PORTABLE, ("FORGET_BACKEND", "1")], "rseq"),
    ] {
        let mut loader = Command::new(&program);
        loader.arg(plugin).envs(variables.iter().copied());
        expect(&format!("300 loads and unloads, {variables:?}"), &mut loader, backend)?;
    }
    Ok(())
}

fn many(name: &str, program: &Path, object: &Path, backend: &str) -> Result<()> {
    let mut objects = Command::new(program);
    objects.arg("local").args(duplicates(object, "plugins", MANY)?);
    expect(&format!("{MANY} plug-ins on {name}"), &mut objects, backend)
}

fn musl() -> Result<()> {
    if !toolchain::is_installed(MUSL) {
        println!("NOT RUN: plug-ins on musl need the unwinder of rustup's {MUSL}.");
        return Ok(());
    }
    let mut build = toolchain::cargo("build", MUSL, "-C target-feature=-crt-static")?;
    build.words("--release --manifest-path tests/link/Cargo.toml -p first").run()?;
    let archive = toolchain::output_folder(MUSL)?.join("release/libfirst.a");
    let libraries = command("rustc --print target-libdir --target").arg(MUSL).text()?;
    let unwinder = Path::new(libraries.trim()).join("self-contained/libunwind.a");

    let (object, program) = (scratch("musl.so")?, scratch("musl-objects")?);
    c_compiler("musl-gcc", &object, AROUND_ARCHIVE, &[&archive, &unwinder]).run()?;
    c_compiler("musl-gcc", &program, "objects.c", &[]).run()?;
    expect("a plug-in on musl", Command::new(&program).arg("local").arg(&object), "rseq")?;
    // musl registers no rseq block for them to share.
    many("musl", &program, &object, "portable")
}
