//! Building for another target: with rustup's copy of it, or else with Debian's compiler, which
//! builds the standard library from source.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::support::run::{Run, command, work_folder};

fn library_folder(target: &str) -> Result<PathBuf> {
    Ok(command("rustc --print target-libdir --target").arg(target).text()?.trim().into())
}

pub fn is_installed(target: &str) -> bool {
    library_folder(target).is_ok_and(|folder| folder.is_dir())
}

/// The full names of the toolchains that rustup has.
pub fn toolchains() -> Vec<String> {
    let list = command("rustup toolchain list").text().unwrap_or_default();
    list.lines().filter_map(|line| line.split(' ').next()).map(str::to_owned).collect()
}

/// Whether rustup has this toolchain.
pub fn has_toolchain(name: &str) -> bool {
    toolchains().iter().any(|full_name| full_name.starts_with(name))
}

pub fn has_miri() -> bool {
    has_toolchain("nightly")
        && command("rustup component list --installed --toolchain nightly")
            .text()
            .is_ok_and(|list| list.contains("miri") && list.contains("rust-src"))
}

fn is_bare_metal(target: &str) -> bool {
    target.contains("-none") || target.ends_with("-uefi")
}

fn build_folder(target: &str) -> Result<PathBuf> {
    work_folder(if is_installed(target) { "rustup" } else { "debian" })
}

/// Where [`cargo`] puts its `debug` and `release` folders.
pub fn output_folder(target: &str) -> Result<PathBuf> {
    Ok(build_folder(target)?.join(target))
}

/// `cargo SUBCOMMAND` for `target`, with `flags` for each crate that is built for it.
pub fn cargo(subcommand: &str, target: &str, flags: &str) -> Result<Command> {
    let mut cargo = if is_installed(target) {
        let mut cargo = command("cargo");
        cargo.arg(subcommand);
        cargo
    } else {
        debian_cargo(subcommand, target)?
    };
    cargo
        .args(["--quiet", "--target", target])
        .env("RUSTFLAGS", flags)
        .env("CARGO_TARGET_DIR", build_folder(target)?);
    Ok(cargo)
}

/// As [`cargo`], with clippy as the compiler of the workspace's crates, and warnings denied.
///
/// Unlike `cargo clippy`, it can share one build of the standard library with the other steps.
pub fn linting_cargo(subcommand: &str, target: &str, flags: &str) -> Result<Command> {
    let driver = if is_installed(target) { "clippy-driver" } else { "/usr/bin/clippy-driver" };
    let mut cargo = cargo(subcommand, target, flags)?;
    cargo.env("RUSTC_WORKSPACE_WRAPPER", driver).env("CLIPPY_ARGS", "-Dwarnings");
    Ok(cargo)
}

fn debian_cargo(subcommand: &str, target: &str) -> Result<Command> {
    // Debian's compiler comes without `rust-lld`, so the default toolchain lends its own.
    let host = command("rustc --print host-tuple").text()?;
    let linkers = library_folder(host.trim())?.with_file_name("bin");
    let inherited = env::var_os("PATH").unwrap_or_default();
    let path =
        [Path::new("/usr/bin").into(), linkers].into_iter().chain(env::split_paths(&inherited));

    let mut cargo = command("/usr/bin/cargo");
    cargo
        .arg(subcommand)
        .arg(match target {
            _ if is_bare_metal(target) => "-Zbuild-std=core,alloc",
            _ if target.starts_with("wasm") => "-Zbuild-std=std,panic_abort",
            _ => "-Zbuild-std",
        })
        .env("PATH", env::join_paths(path)?)
        .env("RUSTC", "/usr/bin/rustc")
        .env("RUSTC_BOOTSTRAP", "1")
        .env_remove("RUSTUP_HOME")
        .env_remove("RUSTUP_TOOLCHAIN")
        .env_remove("LD_LIBRARY_PATH");
    Ok(cargo)
}
