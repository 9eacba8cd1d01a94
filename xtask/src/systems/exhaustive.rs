//! The forms of the tests that take too long for `cargo test --workspace`.

use anyhow::Result;

use crate::support::run::{Run, command};

pub fn test() -> Result<()> {
    command("cargo test --quiet -p percpu-tests --features exhaustive --tests").run()
}
