//! The machines that QEMU emulates.

use std::process::Command;

use anyhow::{Context, Result};

use crate::support::run::{Run, command};

pub struct Machine {
    pub architecture: &'static str,
    pub target: &'static str,
    /// What gives the library's own assembly to this processor.
    pub flags: &'static str,
    qemu_flags: &'static str,
}

pub const MACHINES: [Machine; 4] = [
    Machine {
        architecture: "x86_64",
        target: "x86_64-unknown-none",
        flags: "",
        qemu_flags: "-cpu qemu64,-x2apic,+fsgsbase -device isa-debug-exit,iobase=0xf4",
    },
    Machine {
        architecture: "aarch64",
        target: "aarch64-unknown-none-softfloat",
        flags: "",
        qemu_flags: "-M virt,gic-version=2 -cpu cortex-a72",
    },
    Machine {
        architecture: "riscv64",
        target: "riscv64gc-unknown-none-elf",
        flags: "",
        qemu_flags: "-M virt",
    },
    Machine {
        architecture: "loongarch64",
        target: "loongarch64-unknown-none-softfloat",
        flags: r#"--cfg percpu_base="r21""#,
        qemu_flags: "-M virt",
    },
];

/// QEMU with a console and no network.
pub fn bare_qemu(architecture: &str) -> Command {
    let mut qemu = command(&format!("qemu-system-{architecture}"));
    qemu.words("-nic none -display none -serial stdio -no-reboot");
    qemu
}

/// Makes QEMU take interrupts between any two instructions. It would otherwise take them only
/// between blocks, and hide torn updates.
pub fn single_step_flags(architecture: &str) -> Result<&'static str> {
    let is_old = bare_qemu(architecture).arg("-help").text()?.contains("\n-singlestep");
    Ok(if is_old { "-singlestep" } else { "-accel tcg,one-insn-per-tb=on" })
}

impl Machine {
    pub fn named(architecture: &str) -> Result<&'static Self> {
        let machine = MACHINES.iter().find(|machine| machine.architecture == architecture);
        let known = MACHINES.map(|machine| machine.architecture).join(", ");
        machine.with_context(|| format!("there is no machine `{architecture}`; use {known}"))
    }

    pub fn qemu(&self) -> Command {
        let mut qemu = bare_qemu(self.architecture);
        qemu.words(self.qemu_flags);
        qemu
    }
}
