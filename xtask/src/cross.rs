//! The API and process tests, on other systems.

use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use crate::run::{Run, command, is_test, work_folder};
use crate::targets::STATIC;
use crate::{guest, setup, toolchain};

/// Builds and lints these targets of the test package, and gives their executables.
pub fn build_tests(target: &str, flags: &str, selection: &str) -> Result<Vec<PathBuf>> {
    let mut cargo = toolchain::linting_cargo("test", target, flags)?;
    // Emulation needs optimised tests. Elsewhere they would take longer to build than to run.
    if target.starts_with("x86_64") || target.starts_with("i686") {
        cargo.words("--config profile.test.package.percpu-tests.opt-level=0");
    }
    cargo.words("--no-run -p percpu-tests").words(selection).executables()
}

pub fn test(system: &str) -> Result<()> {
    let (target, linker) = match system {
        "aarch64" => ("aarch64-unknown-linux-gnu", "aarch64-linux-gnu-gcc"),
        "riscv64" => ("riscv64gc-unknown-linux-gnu", "riscv64-linux-gnu-gcc"),
        "i686" => ("i686-unknown-linux-gnu", "i686-linux-gnu-gcc"),
        "windows" => ("x86_64-pc-windows-gnu", "x86_64-w64-mingw32-gcc"),
        _ => bail!(
            "`{system}` is not a system that can be run; use aarch64, riscv64, i686 or windows"
        ),
    };
    setup::require(&format!("cross-{system}"))?;
    let flags = format!("-C linker={linker}");
    let selection = if system == "windows" { "--test api" } else { "--test api --test process" };
    let flags = if system == "i686" { format!("{flags} {STATIC}") } else { flags };
    let executables = build_tests(target, &flags, selection)?;
    let mut tests = executables.iter().filter(|path| is_test(path));
    match system {
        "i686" => tests.try_for_each(|test| std::process::Command::new(test).arg("--quiet").run()),
        "windows" => tests.try_for_each(|test| under_wine(test, linker)),
        _ => guest::run(system, &executables),
    }
}

fn under_wine(test: &Path, compiler: &str) -> Result<()> {
    let mut shim = command(&format!("{compiler} -shared xtask/wine/bcryptprimitives.c -o"));
    shim.arg(test.with_file_name("bcryptprimitives.dll")).run()?;

    let prefix = work_folder("wine")?;
    let wine = |program| {
        let mut wine = command(program);
        wine.env("WINEPREFIX", &prefix).env("WINEDEBUG", "-all,err+module");
        wine.env("WINEDLLOVERRIDES", "mscoree,mshtml=");
        wine
    };
    let outcome = wine("wine").arg(test).arg("--quiet").run();
    // Ends the server of this prefix, which would linger.
    wine("wineserver -k").failure()?;
    outcome
}
