//! The API and process tests, on other systems.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use crate::support::run::{Run, command, is_test, work_folder};
use crate::support::targets::STATIC;
use crate::support::{setup, toolchain};
use crate::systems::guest;

const MINGW: &str = "x86_64-w64-mingw32-gcc";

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
        "windows" => ("x86_64-pc-windows-gnu", MINGW),
        "msvc" => ("x86_64-pc-windows-msvc", "rust-lld"),
        _ => bail!(
            "`{system}` is not a system that can be run; use aarch64, riscv64, i686, windows or msvc"
        ),
    };
    setup::require(&format!("cross-{system}"))?;
    let (flags, selection) = match system {
        "i686" => (STATIC.to_owned(), "--test api --test process"),
        "windows" => (String::new(), "--test api"),
        "msvc" => (msvc_flags()?, "--test api"),
        _ => (String::new(), "--test api --test process"),
    };
    let flags = format!("-C linker={linker} {flags}");
    let executables = build_tests(target, &flags, selection)?;
    let mut tests = executables.iter().filter(|path| is_test(path));
    match system {
        "i686" => tests.try_for_each(|test| std::process::Command::new(test).arg("--quiet").run()),
        "windows" | "msvc" => tests.try_for_each(|test| under_wine(test)),
        _ => guest::run(system, target, &executables),
    }
}

/// MinGW's libraries stand in for those of the Windows SDK.
fn msvc_flags() -> Result<String> {
    let folder = work_folder("msvc")?;
    let system = ["kernel32", "ntdll", "userenv", "ws2_32", "dbghelp"].map(|name| (name, name));
    let runtime = [("msvcrt", "ucrtbase"), ("maths", "mingwex"), ("gcc", "gcc")];
    for (name, of_mingw) in system.into_iter().chain(runtime) {
        let library = command(&format!("{MINGW} -print-file-name=lib{of_mingw}.a")).text()?;
        fs::copy(library.trim(), folder.join(format!("{name}.lib")))?;
    }
    let start = folder.join("start.o");
    command(&format!("{MINGW} -O1 -c xtask/wine/msvc_start.c -o")).arg(&start).run()?;
    Ok(format!(
        "-L native={} -l maths -l gcc -C link-arg={} -C link-arg=/alternatename:__chkstk=___chkstk_ms",
        folder.display(),
        start.display()
    ))
}

fn under_wine(test: &Path) -> Result<()> {
    let mut shim = command(&format!("{MINGW} -shared xtask/wine/bcryptprimitives.c -o"));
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
