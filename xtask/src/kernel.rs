//! The example kernel, and the bare-metal backend's other tests.

use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::run::{Run, command};
use crate::setup;
use crate::toolchain::{self, HOST};

const TIME_LIMIT: Duration = Duration::from_secs(90);

pub struct Machine {
    pub architecture: &'static str,
    pub target: &'static str,
    pub qemu_flags: &'static str,
}

pub const MACHINES: [Machine; 3] = [
    Machine {
        architecture: "x86_64",
        target: "x86_64-unknown-none",
        qemu_flags: "-cpu qemu64,-x2apic -device isa-debug-exit,iobase=0xf4",
    },
    Machine {
        architecture: "aarch64",
        target: "aarch64-unknown-none-softfloat",
        qemu_flags: "-M virt,gic-version=2 -cpu cortex-a72",
    },
    Machine {
        architecture: "riscv64",
        target: "riscv64gc-unknown-none-elf",
        qemu_flags: "-M virt",
    },
];

/// The flags that make the bare-metal backend run in a process.
const SIMULATED: &str = r#"--cfg percpu_backend="bare_metal" --cfg percpu_arch="kernel""#;
pub const KERNEL_PREEMPT: &str = r#"--cfg percpu_preempt="kernel""#;

impl Machine {
    pub fn named(architecture: &str) -> Result<&'static Self> {
        let machine = MACHINES.iter().find(|machine| machine.architecture == architecture);
        machine.with_context(|| {
            format!("there is no kernel for `{architecture}`; use x86_64, aarch64 or riscv64")
        })
    }

    /// QEMU with a console and no network.
    pub fn qemu(&self) -> Command {
        let mut qemu = command(&format!("qemu-system-{}", self.architecture));
        qemu.words(self.qemu_flags).words("-nic none -display none -serial stdio -no-reboot");
        qemu
    }

    /// Makes QEMU take interrupts between any two instructions. It would otherwise take them only
    /// between blocks, and hide torn updates.
    fn single_step_flags(&self) -> Result<&'static str> {
        let is_old = self.qemu().arg("-help").text()?.contains("\n-singlestep");
        Ok(if is_old { "-singlestep" } else { "-accel tcg,one-insn-per-tb=on" })
    }
}

pub fn boot(architecture: &str) -> Result<()> {
    let machine = Machine::named(architecture)?;
    setup::require(&format!("kernel-{architecture}"))?;
    let mut cargo = toolchain::cargo("build", machine.target, "")?;
    let image =
        cargo.words("--release --manifest-path examples/kernel/Cargo.toml").executables()?;
    machine
        .qemu()
        .words(machine.single_step_flags()?)
        .words("-smp 4 -m 128 -kernel")
        .args(image)
        .expect_line("KERNEL PASSED", TIME_LIMIT)
}

pub fn simulate() -> Result<()> {
    for flags in [SIMULATED.to_owned(), format!("{SIMULATED} {KERNEL_PREEMPT}")] {
        let mut cargo = toolchain::linting_cargo("test", HOST, &flags)?;
        cargo.words("-p percpu-tests --features bare-metal --test bare_metal").run()?;
    }
    Ok(())
}
