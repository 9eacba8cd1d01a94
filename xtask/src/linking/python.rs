//! The example of a Python extension.

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};

use anyhow::{Result, ensure};

use crate::linking::link::PORTABLE;
use crate::support::run::{Run, command, work_folder};
use crate::support::setup;

pub fn test() -> Result<()> {
    setup::require("python")?;
    let mut build = command("cargo build --quiet --release -p percpu-python-example");
    build.env("CARGO_TARGET_DIR", work_folder("link")?).run()?;
    let library =
        work_folder("link/release")?.join(format!("{DLL_PREFIX}word_lengths{DLL_SUFFIX}"));
    for (variables, backend) in [(None, "rseq"), (Some(PORTABLE), "portable")] {
        let mut python = command("python3 examples/python/count.py");
        let printed = python.arg(&library).envs(variables).text()?;
        print!("{printed}");
        ensure!(printed.starts_with(&format!("Backend: {backend}\n")), "it is not on {backend}");
    }
    Ok(())
}
