//! The awkward processes that need another C library, another build, a tool or a privilege.

use std::fs;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::linking::link;
use crate::support::run::{Run, command, is_test, work_folder};
use crate::support::setup::{self, LLVM_UNWIND};
use crate::support::targets::{HOST, MUSL, STATIC};
use crate::support::toolchain;
use crate::systems::cross::build_tests;

pub fn test() -> Result<()> {
    setup::require("processes")?;
    odd_cpu_lists()?;
    valgrind()?;
    // Only full optimisation would keep a thread's address across a yield.
    command("cargo test --quiet --release -p percpu-tests --test process coroutines").run()?;
    for (target, flags) in [(HOST, STATIC.to_owned()), (MUSL, musl_flags()?)] {
        println!("The process tests, static, on {target}");
        for test in
            build_tests(target, &flags, "--test process")?.iter().filter(|path| is_test(path))
        {
            Command::new(test).words("--quiet --skip stepping").run()?;
        }
    }
    Ok(())
}

/// Without rustup's target, the start-up files come from Debian's musl and the unwinder from LLVM.
/// That is built for glibc, and uses one function of it, on its way to aborting.
fn musl_flags() -> Result<String> {
    if toolchain::is_installed(MUSL) {
        return Ok(String::new());
    }
    let folder = work_folder("musl")?;
    fs::copy(LLVM_UNWIND, folder.join("libunwind.a"))?;
    Ok(format!(
        "-C linker=musl-gcc -C link-self-contained=no -C relocation-model=static {STATIC} \
         -L native={} -L native=/usr/lib/x86_64-linux-musl \
         -C link-arg=-Wl,--defsym=__fprintf_chk=abort",
        folder.display()
    ))
}

/// These mount over `/sys` in a namespace of their own, so they run as root in a user namespace.
fn odd_cpu_lists() -> Result<()> {
    let tests = command("cargo test --quiet --no-run --workspace --test process").executables()?;
    for test in tests.iter().filter(|path| is_test(path)) {
        command("unshare --map-root-user").arg(test).words("--quiet --ignored").run()?;
    }
    Ok(())
}

fn valgrind() -> Result<()> {
    let app = link::cargo("build --release --bin app")?.executables()?;
    let mut valgrind = command(
        "valgrind --quiet --error-exitcode=1 --leak-check=full --errors-for-leak-kinds=definite --show-leak-kinds=definite",
    );
    let backend = valgrind.args(app).arg("2000").text()?;
    ensure!(backend.trim() == "portable", "valgrind has no rseq, but the backend is {backend}");
    println!("ok: valgrind finds no error");
    Ok(())
}
