//! rustfmt, clippy and rustdoc, with warnings denied, for each target, feature and `cfg`.

use anyhow::Result;

use crate::kernel::{KERNEL_PREEMPT, MACHINES, SIMULATED};
use crate::run::{Run, command};
use crate::toolchain::{self, HOST};
use crate::{link, setup};

const HOSTED: [&str; 7] = [
    "aarch64-unknown-linux-gnu",
    "riscv64gc-unknown-linux-gnu",
    "x86_64-unknown-linux-musl",
    "i686-unknown-linux-gnu",
    "x86_64-pc-windows-msvc",
    "aarch64-apple-darwin",
    "x86_64-unknown-freebsd",
];

/// It stands for the processors that the library has no assembly for. It has no 64-bit atomics.
const OTHER_PROCESSOR: &str = "riscv32imac-unknown-none-elf";

const KERNEL: &str = "--manifest-path examples/kernel/Cargo.toml";

fn clippy(target: &str, selection: &str, flags: &str) -> Result<()> {
    println!("clippy {target} {selection} {flags}");
    toolchain::cargo("clippy", target, flags)?.words(selection).words("-- -D warnings").run()
}

pub fn check() -> Result<()> {
    setup::require(
        &[],
        &[&HOSTED[..], &MACHINES.map(|machine| machine.target), &[OTHER_PROCESSOR]].concat(),
    )?;
    for workspace in ["", KERNEL, "--manifest-path tests/link/Cargo.toml"] {
        command("cargo fmt --all --check").words(workspace).run()?;
    }
    command("cargo clippy --quiet --workspace --all-targets -- -D warnings").run()?;
    link::cargo("clippy --workspace --all-targets -- -D warnings")?.run()?;
    let mut doc = command(
        "cargo doc --quiet --no-deps --all-features -p percpu-runtime -p percpu-runtime-macros",
    );
    doc.env("RUSTDOCFLAGS", "-D warnings").run()?;

    let (plain, with_alloc) = ("-p percpu-runtime", "-p percpu-runtime --features alloc");
    for target in HOSTED {
        clippy(target, plain, "")?;
    }
    for machine in MACHINES {
        clippy(machine.target, plain, "")?;
        clippy(machine.target, KERNEL, "")?;
    }
    for selection in [plain, with_alloc] {
        clippy(OTHER_PROCESSOR, selection, "")?;
    }
    clippy(HOST, "-p percpu-tests --features bare-metal --test bare_metal", SIMULATED)?;
    clippy(HOST, plain, &format!("{SIMULATED} {KERNEL_PREEMPT}"))?;
    clippy(MACHINES[0].target, with_alloc, KERNEL_PREEMPT)?;
    // Only a build assembles the code.
    let mut el2 = toolchain::cargo(
        "build",
        MACHINES[1].target,
        &format!(r#"--cfg percpu_arch="el2" {KERNEL_PREEMPT}"#),
    )?;
    el2.words("--manifest-path tests/link/Cargo.toml -p probes").run()
}
