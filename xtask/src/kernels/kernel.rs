//! The example kernels, and the bare-metal backend's other tests.

use std::time::Duration;

use anyhow::{Context, Result};

use crate::support::machine::{Machine, single_step_flags};
use crate::support::run::Run;
use crate::support::setup;
use crate::support::targets::HOST;
use crate::support::toolchain;

const TIME_LIMIT: Duration = Duration::from_secs(120);

/// A build of the example kernel: its name, its settings, and what QEMU needs beyond its machine.
type Build = (&'static str, &'static str, &'static str);

const BUILDS: [Build; 9] = [
    ("x86_64", "", ""),
    ("x86_64-area", r#"--cfg percpu_base="area""#, ""),
    ("aarch64", "", ""),
    ("aarch64-el2", r#"--cfg percpu_arch="el2""#, "-M virtualization=on"),
    ("riscv64", "", ""),
    ("riscv64-gp", r#"--cfg percpu_base="gp""#, ""),
    ("riscv64-machine", r#"--cfg percpu_arch="machine""#, "-bios none"),
    ("loongarch64", r#"--cfg percpu_base="r21""#, "-m 1G"),
    ("loongarch64-generic", "", "-m 1G"),
];

/// The flags that make the bare-metal backend run in a process.
pub const SIMULATED: &str = r#"--cfg percpu_backend="bare_metal" --cfg percpu_arch="kernel""#;
pub const KERNEL_COUNTS: &str = r#"--cfg percpu_preempt="kernel" --cfg percpu_mask="kernel""#;

pub fn boot(name: &str) -> Result<()> {
    if name == "all" {
        BUILDS.iter().try_for_each(|(name, ..)| boot(name))?;
        println!("A kernel that lets the linker use `gp` must be refused.");
        let flags = r#"--cfg percpu_base="gp" -C link-arg=--defsym=__global_pointer$=_start"#;
        let refusal = "called `Result::unwrap()` on an `Err` value: GlobalPointerDefined";
        return boot_until(("riscv64-gp", flags, ""), refusal);
    }
    let known = BUILDS.map(|(name, ..)| name).join(", ");
    let build = BUILDS
        .into_iter()
        .find(|build| build.0 == name)
        .with_context(|| format!("there is no kernel for `{name}`; use {known} or all"))?;
    boot_until(build, "KERNEL PASSED")
}

fn boot_until((name, flags, qemu_flags): Build, verdict: &str) -> Result<()> {
    let machine = Machine::named(name.split('-').next().unwrap_or(name))?;
    setup::require(&format!("kernel-{}", machine.architecture))?;
    println!("Booting {name}");
    let mut cargo = toolchain::linting_cargo("build", machine.target, flags)?;
    let image =
        cargo.words("--release --manifest-path examples/kernel/Cargo.toml").executables()?;
    machine
        .qemu()
        .words(single_step_flags(machine.architecture)?)
        .words(&format!("-smp 4 -m 128 {qemu_flags} -kernel"))
        .args(image)
        .expect_lines(&[verdict], TIME_LIMIT)
}

pub fn simulate() -> Result<()> {
    let fixed_offsets = format!(r#"{KERNEL_COUNTS} --cfg percpu_base="area""#);
    for settings in ["", KERNEL_COUNTS, &fixed_offsets] {
        let flags = format!("{SIMULATED} {settings}");
        let mut cargo = toolchain::linting_cargo("test", HOST, &flags)?;
        cargo.words("-p percpu-tests --features bare-metal --test bare_metal*").run()?;
    }
    Ok(())
}
