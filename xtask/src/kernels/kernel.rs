//! The example kernels, and the bare-metal backend's other tests.

use std::time::Duration;

use anyhow::{Context, Result};

use crate::kernels::warnings;
use crate::support::machine::{MACHINES, Machine, single_step_flags};
use crate::support::run::Run;
use crate::support::setup;
use crate::support::targets::HOST;
use crate::support::toolchain;

const TIME_LIMIT: Duration = Duration::from_secs(120);

/// A build of the example kernel: its name, its settings, and what QEMU needs beyond its machine.
type Build<'a> = (&'a str, &'a str, &'a str);

const BUILDS: [Build<'static>; 9] = [
    ("x86_64", "", ""),
    ("x86_64-area", r#"--cfg percpu_base="area""#, ""),
    ("aarch64", "", ""),
    // This is also the one build with the atomic instructions of LSE.
    (
        "aarch64-el2",
        r#"--cfg percpu_arch="el2" -C target-feature=+lse"#,
        "-M virtualization=on -cpu cortex-a76",
    ),
    ("riscv64", "", ""),
    ("riscv64-gp", r#"--cfg percpu_base="gp""#, ""),
    ("riscv64-machine", r#"--cfg percpu_arch="machine""#, "-bios none"),
    ("loongarch64", r#"--cfg percpu_base="r21""#, "-m 1G"),
    ("loongarch64-generic", "", "-m 1G"),
];

/// After a build's name, this has the kernel keep its base register. That is a feature, so the two
/// builds share their dependencies.
const OWN_REGISTER: &str = "-kernel";

/// The flags that make the bare-metal backend run in a process.
pub const SIMULATED: &str = r#"--cfg percpu_backend="bare_metal" --cfg percpu_arch="kernel""#;
pub const KERNEL_COUNTS: &str = r#"--cfg percpu_preempt="kernel" --cfg percpu_mask="kernel""#;

pub fn boot(name: &str) -> Result<()> {
    if name == "all" {
        BUILDS.iter().try_for_each(|(name, ..)| boot(name))?;
        for machine in MACHINES {
            boot(&format!("{}{OWN_REGISTER}", machine.architecture))?;
        }
        println!("A kernel that lets the linker use `gp` must be refused.");
        let flags = r#"--cfg percpu_base="gp" -C link-arg=--defsym=__global_pointer$=_start"#;
        let refusal = "called `Result::unwrap()` on an `Err` value: GlobalPointerDefined";
        return boot_until(("riscv64-gp", flags, ""), refusal);
    }
    let known = BUILDS.map(|(name, ..)| name).join(", ");
    let plain_name = name.strip_suffix(OWN_REGISTER).unwrap_or(name);
    let (_, flags, qemu_flags) =
        BUILDS.into_iter().find(|build| build.0 == plain_name).with_context(|| {
            format!("there is no kernel for `{name}`; use all, or one of {known}, which may end in `{OWN_REGISTER}`")
        })?;
    boot_until((name, flags, qemu_flags), "KERNEL PASSED")
}

fn boot_until((name, flags, qemu_flags): Build<'_>, verdict: &str) -> Result<()> {
    let machine = Machine::named(name.split('-').next().unwrap_or(name))?;
    setup::require(&format!("kernel-{}", machine.architecture))?;
    println!("Booting {name}");
    let mut cargo = toolchain::linting_cargo("build", machine.target, flags)?;
    cargo.args(name.ends_with(OWN_REGISTER).then_some("--features=base-kernel"));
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
    for settings in ["", KERNEL_COUNTS, &fixed_offsets, r#"--cfg percpu_base="kernel""#] {
        let flags = format!("{SIMULATED} {settings}");
        let mut cargo = toolchain::linting_cargo("test", HOST, &flags)?;
        cargo.words("-p percpu-tests --features bare-metal --test bare_metal*").run()?;
    }
    warnings::check()
}
