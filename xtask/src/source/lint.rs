//! rustfmt, clippy and rustdoc, with warnings denied, for each target, feature and `cfg`.

use anyhow::Result;

use crate::kernels::kernel::KERNEL_COUNTS;
use crate::linking::link;
use crate::source::layers;
use crate::support::machine::MACHINES;
use crate::support::run::{Run, command};
use crate::support::targets::{CHECKED, OTHER_PROCESSOR};
use crate::support::{setup, toolchain};

const PLAIN: &str = "-p percpu-runtime";
const WITH_ALLOC: &str = "-p percpu-runtime --features alloc";

fn clippy(subcommand: &str, target: &str, selection: &str, flags: &str) -> Result<()> {
    println!("clippy {target} {selection} {flags}");
    toolchain::linting_cargo(subcommand, target, flags)?.words(selection).run()
}

pub fn check() -> Result<()> {
    setup::require("lint")?;
    layers::check()?;
    // `cargo fmt` misses the other workspaces. The UI cases keep their layout, which their expected
    // lines depend on.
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
    // These are builds, which assemble the code too. The kernels are linted as they are booted.
    for machine in MACHINES {
        clippy("build", machine.target, &format!("--release {PLAIN}"), machine.flags)?;
        clippy("build", machine.target, &format!("{PLAIN} --all-features"), "")?;
    }
    clippy("check", OTHER_PROCESSOR, PLAIN, "")?;
    clippy("check", OTHER_PROCESSOR, WITH_ALLOC, KERNEL_COUNTS)
}
