//! No setting, option or impl of a kernel's is ignored in silence.

use anyhow::{Result, ensure};

use crate::support::machine::Machine;
use crate::support::run::Run;
use crate::support::{setup, toolchain};

/// What a build for aarch64 says when it has only features for other processors.
const WARNINGS: [&str; 5] = [
    "percpu_arch=machine, percpu_base=area, percpu_base=gp, percpu_base=r21; give each",
    "the `Preemption` impl is unused",
    "the `Masking` impl is unused",
    "the `Architecture` impl is unused",
    "`offset` has no effect",
];

pub fn check() -> Result<()> {
    for profile in ["dev", "release"] {
        let printed = build(profile, &["arch-machine", "base-area", "base-gp", "base-r21"])?;
        for warning in WARNINGS {
            let is_it = |line: &str| line.starts_with("warning") && line.contains(warning);
            ensure!(printed.lines().any(is_it), "no warning says {warning:?}:\n{printed}");
        }
    }
    let printed = build("dev", &["arch-kernel", "base-kernel", "mask-kernel", "preempt-kernel"])?;
    ensure!(printed.is_empty(), "a build that uses all that it has still warns:\n{printed}");
    println!("ok: each unused setting, option and impl gives a warning, and none stops the build");
    Ok(())
}

/// Builds with warnings denied, as a released kernel may, and gives what the compiler printed. Cargo
/// is quiet, so it shows no warning of a build script, as for a published crate.
fn build(profile: &str, features: &[&str]) -> Result<String> {
    setup::require("kernel-aarch64")?;
    let mut cargo =
        toolchain::linting_cargo("build", Machine::named("aarch64")?.target, "-Dwarnings")?;
    cargo.words("--manifest-path tests/bare_metal/warnings/Cargo.toml --color never");
    cargo.args(["--profile", profile]);
    let output =
        cargo.args(features.iter().map(|name| format!("-Fpercpu-runtime/{name}"))).output()?;
    let printed = String::from_utf8(output.stderr)?;
    ensure!(output.status.success(), "the build with {features:?} failed:\n{printed}");
    Ok(printed)
}
