//! Builds the example on Asterinas's `ostd` with that project's own tool, and boots it.

use std::process::Command;
use std::time::Duration;

use anyhow::Result;

use crate::support::run::{Run, command};
use crate::support::setup;

const TIME_LIMIT: Duration = Duration::from_secs(120);

/// The kernel passes its checks, and then shows that a handler is refused.
const VERDICTS: &[&str] = &["ASTERINAS PASSED", "a handler took an `IrqGuard` over a live one"];

/// The example's `rust-toolchain.toml` applies only in its folder, and `cargo osdk` builds from
/// inside the target folder.
fn cargo(words: &str) -> Command {
    let mut cargo = command("cargo");
    cargo.words(words).current_dir("examples/asterinas");
    cargo.env_remove("RUSTUP_TOOLCHAIN").env_remove("CARGO_TARGET_DIR");
    cargo
}

pub fn boot() -> Result<()> {
    setup::require("asterinas")?;
    cargo("clippy --quiet --locked --target x86_64-unknown-none -- -D warnings").run()?;
    cargo("osdk build --release").run()?;
    cargo("osdk run --release").expect_lines(VERDICTS, TIME_LIMIT)
}
