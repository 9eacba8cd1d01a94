//! Builds ArceOS with the stand-in for its `percpu` crate, and boots it.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::support::machine::{Machine, bare_qemu};
use crate::support::run::{Run, command, work_folder};
use crate::support::{setup, toolchain};

const MANIFEST: &str = "--locked --manifest-path examples/arceos/Cargo.toml";
const TIME_LIMIT: Duration = Duration::from_secs(120);

/// The program passes its checks, and then shows that a wrong switch is caught.
const VERDICTS: &[&str] = &["ARCEOS PASSED", "a task switch came while a per-CPU guard lives"];

pub fn boot(architecture: &str) -> Result<()> {
    let (platform, board, feature_sets) = match architecture {
        "x86_64" => ("axplat-x86-pc", "-M q35", &[""][..]),
        "aarch64" => ("axplat-aarch64-qemu-virt", "-M virt -cpu cortex-a72", &[""][..]),
        "riscv64" => ("axplat-riscv64-qemu-virt", "-M virt", &["", "tls"][..]),
        _ => bail!("ArceOS is not set up for `{architecture}`; use x86_64, aarch64 or riscv64"),
    };
    setup::require(&format!("kernel-{architecture}"))?;
    setup::require("arceos")?;
    let (target, configuration) = (Machine::named(architecture)?.target, configure(platform)?);
    for features in feature_sets {
        let mut cargo = toolchain::linting_cargo("build", target, "")?;
        cargo.words(MANIFEST).args(["--release", "--features", features]);
        cargo.env("RUSTC_BOOTSTRAP", "1").env("AX_CONFIG_PATH", &configuration);
        let mut image = cargo.executables()?.pop().context("cargo built no image")?;
        if architecture != "x86_64" {
            let flat = image.with_extension("bin");
            command("llvm-objcopy --strip-all -O binary").arg(&image).arg(&flat).run()?;
            image = flat;
        }
        let mut qemu = bare_qemu(architecture);
        qemu.words(board).words("-m 128M -smp 4 -kernel").arg(image);
        qemu.expect_lines(VERDICTS, TIME_LIMIT)?;
    }
    Ok(())
}

/// Makes ArceOS's configuration from the one that its platform crate ships.
fn configure(platform: &str) -> Result<PathBuf> {
    let metadata = command("cargo metadata --format-version 1").words(MANIFEST).text()?;
    let metadata: serde_json::Value = serde_json::from_str(&metadata)?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let manifest = packages
        .find(|package| package["name"] == platform)
        .and_then(|package| package["manifest_path"].as_str())
        .with_context(|| format!("ArceOS no longer depends on {platform}"))?;
    let shipped = fs::read_to_string(Path::new(manifest).with_file_name("axconfig.toml"))?;
    ensure!(shipped.contains("max-cpu-num = 1 "), "{platform} no longer sets `max-cpu-num` to 1");
    let text = format!(
        "task-stack-size = 0x40000 # uint\nticks-per-sec = 100 # uint\n{}",
        shipped.replace("max-cpu-num = 1 ", "max-cpu-num = 4 ")
    );
    let file = work_folder("arceos")?.join(format!("{platform}.toml"));
    // Writing it again would rebuild all of ArceOS.
    if fs::read_to_string(&file).ok().as_ref() != Some(&text) {
        fs::write(&file, text)?;
    }
    Ok(file)
}
