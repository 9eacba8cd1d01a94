//! rustfmt, clippy and rustdoc, with warnings denied, for each target, feature and `cfg`.

use anyhow::Result;

use crate::kernel::{KERNEL_PREEMPT, MACHINES};
use crate::run::{Run, command};
use crate::toolchain;
use crate::{link, setup};

/// The hosted targets that are not built in the usual checks. Those that are get linted then.
const CHECKED: [&str; 4] = [
    "riscv64gc-unknown-linux-gnu",
    "x86_64-pc-windows-msvc",
    "aarch64-apple-darwin",
    "x86_64-unknown-freebsd",
];

/// It stands for the processors that the library has no assembly for. It has no 64-bit atomics.
const OTHER_PROCESSOR: &str = "riscv32imac-unknown-none-elf";

pub const TARGETS: [&str; 8] = [
    CHECKED[0],
    CHECKED[1],
    CHECKED[2],
    CHECKED[3],
    OTHER_PROCESSOR,
    MACHINES[0].target,
    MACHINES[1].target,
    MACHINES[2].target,
];

const KERNEL: &str = "--manifest-path examples/kernel/Cargo.toml";
const PLAIN: &str = "-p percpu-runtime";
const WITH_ALLOC: &str = "-p percpu-runtime --features alloc";

fn clippy(subcommand: &str, target: &str, selection: &str, flags: &str) -> Result<()> {
    println!("clippy {target} {selection} {flags}");
    toolchain::linting_cargo(subcommand, target, flags)?.words(selection).run()
}

pub fn check() -> Result<()> {
    setup::require("lint")?;
    // `cargo fmt` misses the modules that are declared inside `cfg_select!`. The UI cases keep their
    // layout, which their expected lines depend on.
    let files = command("git ls-files *.rs :!ui-tests/refused :!ui-tests/accepted").text()?;
    command("rustfmt --check --edition 2024").args(files.lines()).run()?;
    command("cargo clippy --quiet --workspace --all-targets -- -D warnings").run()?;
    link::cargo("clippy --quiet --workspace --all-targets -- -D warnings")?.run()?;
    let mut doc = command(
        "cargo doc --quiet --no-deps --all-features -p percpu-runtime -p percpu-runtime-macros",
    );
    doc.env("RUSTDOCFLAGS", "-D warnings").run()?;

    // One cargo for several targets keeps each core busy while it builds their standard libraries.
    let (installed, others) =
        CHECKED.into_iter().partition::<Vec<_>, _>(|target| toolchain::is_installed(target));
    for (first, rest) in [installed, others].iter().filter_map(|targets| targets.split_first()) {
        let rest: String = rest.iter().map(|target| format!(" --target {target}")).collect();
        clippy("check", first, &format!("{PLAIN}{rest}"), "")?;
    }
    // These are builds, which assemble the code too, and which the kernels' own builds reuse.
    for machine in MACHINES {
        clippy("build", machine.target, &format!("--release {KERNEL}"), "")?;
        clippy("build", machine.target, &format!("--release {PLAIN}"), "")?;
    }
    clippy("check", OTHER_PROCESSOR, PLAIN, "")?;
    clippy("check", OTHER_PROCESSOR, WITH_ALLOC, "")?;
    clippy("check", MACHINES[0].target, WITH_ALLOC, KERNEL_PREEMPT)?;
    let probes = "--manifest-path tests/link/Cargo.toml -p probes -p percpu-runtime";
    clippy("build", MACHINES[1].target, probes, r#"--cfg percpu_arch="el2""#)
}
