//! The example for single-core chips, on each board.

use std::time::Duration;

use anyhow::Result;

use crate::support::machine::{bare_qemu, single_step_flags};
use crate::support::run::Run;
use crate::support::targets::MICROCONTROLLERS;
use crate::support::{setup, toolchain};

const TIME_LIMIT: Duration = Duration::from_secs(120);

/// QEMU's architecture and machine for each of [`MICROCONTROLLERS`].
const BOARDS: [(&str, &str); MICROCONTROLLERS.len()] =
    [("arm", "-M microbit"), ("riscv32", "-M virt -bios none"), ("arm", "-M lm3s6965evb")];

pub fn boot() -> Result<()> {
    setup::require("microcontrollers")?;
    for (target, (architecture, board)) in MICROCONTROLLERS.into_iter().zip(BOARDS) {
        println!("Booting {target}");
        let mut cargo = toolchain::linting_cargo("build", target, "")?;
        cargo.words("--release --manifest-path examples/microcontroller/Cargo.toml");
        bare_qemu(architecture)
            .words(single_step_flags(architecture)?)
            .words(&format!("{board} -semihosting-config enable=on,target=native -kernel"))
            .args(cargo.executables()?)
            .expect_lines(&["MICROCONTROLLER PASSED"], TIME_LIMIT)?;
    }
    Ok(())
}
