//! What each command needs installed, and how to get it on Debian 12.

use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::run::{Run, command};
use crate::toolchain;

/// A program on the path or a file, and the package that has it.
type Need = (&'static str, &'static str);

pub const ARM64_LINUX: &str =
    "/usr/lib/debian-installer/images/12/arm64/text/debian-installer/arm64/linux";
pub const LINUX_SOURCE: &str = "/usr/src/linux-source-6.1.tar.xz";
pub const LLVM_UNWIND: &str = "/usr/lib/llvm-14/lib/libunwind.a";

/// For targets that rustup has not installed: a compiler with its library's source.
const DEBIAN_RUST: &str = "debian-rust";

const GROUPS: &[(&str, &[Need])] = &[
    (
        DEBIAN_RUST,
        &[
            ("/usr/bin/rustc", "rustc-web"),
            ("/usr/bin/cargo", "cargo-web"),
            ("/usr/bin/clippy-driver", "rust-web-clippy"),
            ("/usr/lib/rustlib/src/rust/library/Cargo.lock", "rust-web-src"),
        ],
    ),
    ("kernel-x86_64", &[("qemu-system-x86_64", "qemu-system-x86")]),
    ("kernel-aarch64", &[("qemu-system-aarch64", "qemu-system-arm")]),
    ("kernel-riscv64", &[("qemu-system-riscv64", "qemu-system-misc")]),
    ("asm", &[("llvm-objdump", "llvm")]),
    ("link", &[("gcc", "gcc"), ("ld.lld", "lld"), ("mold", "mold")]),
    (
        "processes",
        &[("valgrind", "valgrind"), ("musl-gcc", "musl-tools"), (LLVM_UNWIND, "libunwind-14-dev")],
    ),
    (
        "cross-aarch64",
        &[
            ("qemu-system-aarch64", "qemu-system-arm"),
            ("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu"),
            ("/usr/aarch64-linux-gnu/lib/libc.a", "libc6-dev-arm64-cross"),
            (ARM64_LINUX, "debian-installer-12-netboot-arm64"),
            ("cpio", "cpio"),
        ],
    ),
    (
        "cross-riscv64",
        &[
            ("qemu-system-riscv64", "qemu-system-misc"),
            ("riscv64-linux-gnu-gcc", "gcc-riscv64-linux-gnu"),
            ("/usr/riscv64-linux-gnu/lib/libc.a", "libc6-dev-riscv64-cross"),
            (LINUX_SOURCE, "linux-source-6.1"),
            ("make", "make"),
            ("flex", "flex"),
            ("bison", "bison"),
            ("bc", "bc"),
            ("cpio", "cpio"),
        ],
    ),
    (
        "cross-i686",
        &[
            ("i686-linux-gnu-gcc", "gcc-i686-linux-gnu"),
            ("/usr/i686-linux-gnu/lib/libc.a", "libc6-dev-i386-cross"),
        ],
    ),
    (
        "cross-windows",
        &[
            ("x86_64-w64-mingw32-gcc", "gcc-mingw-w64-x86-64"),
            ("wine", "wine"),
            ("/usr/lib/wine/wine64", "wine64"),
        ],
    ),
];

fn is_present(name: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    // Joining an absolute name gives that name.
    std::env::split_paths(&path).any(|folder| folder.join(Path::new(name)).exists())
}

/// The command that installs what these groups lack, if they lack anything.
fn install_command(groups: &[&str]) -> Result<Option<String>> {
    let mut packages = Vec::new();
    for name in groups {
        let known = || GROUPS.iter().map(|&(name, _)| name).collect::<Vec<_>>().join(", ");
        let group = GROUPS.iter().find(|(group, _)| group == name);
        let (_, needs) =
            group.with_context(|| format!("`{name}` is not a group; use {}", known()))?;
        packages.extend(
            needs.iter().filter(|(file, _)| !is_present(file)).map(|&(_, package)| package),
        );
    }
    packages.sort_unstable();
    packages.dedup();
    let install = format!("apt-get install -y --no-install-recommends {}", packages.join(" "));
    Ok((!packages.is_empty()).then_some(install))
}

/// Fails with the cure, unless `groups` are installed and each of `targets` can be built.
pub fn require(groups: &[&str], targets: &[&str]) -> Result<()> {
    let mut groups = groups.to_vec();
    let missing: Vec<_> =
        targets.iter().copied().filter(|target| !toolchain::is_installed(target)).collect();
    let mut other_way = String::new();
    if !missing.is_empty() && install_command(&[DEBIAN_RUST])?.is_some() {
        groups.push(DEBIAN_RUST);
        other_way = format!(
            "\n`rustup target add {}` takes the place of {DEBIAN_RUST}.",
            missing.join(" ")
        );
    }
    if let Some(install) = install_command(&groups)? {
        let groups = groups.join(" ");
        bail!(
            "something is missing. `cargo xtask setup {groups}` runs, as root:\n\n    {install}\n{other_way}"
        );
    }
    Ok(())
}

/// Installs these groups, or all of them.
pub fn install(groups: &[&str]) -> Result<()> {
    let all: Vec<_> = GROUPS.iter().map(|&(name, _)| name).collect();
    let Some(install) = install_command(if groups.is_empty() { &all } else { groups })? else {
        println!("Nothing is missing.");
        return Ok(());
    };
    let sudo = if command("id -u").text()?.trim() == "0" { "" } else { "sudo " };
    for step in ["apt-get update", &install] {
        println!("{sudo}{step}");
        command(&format!("{sudo}env DEBIAN_FRONTEND=noninteractive {step}")).run()?;
    }
    Ok(())
}
