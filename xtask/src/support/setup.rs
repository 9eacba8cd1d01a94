//! What each command needs installed, and how to get it on Debian 12.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::support::machine::MACHINES;
use crate::support::run::{Run, command};
use crate::support::targets::{
    CHECKED, MICROCONTROLLERS, MUSL, OLD_MACOS, OLDEST_RUST, OTHER_PROCESSOR, WASM,
};
use crate::support::toolchain;

/// A program on the path or a file, and the package that has it.
type Need = (&'static str, &'static str);

pub const ARM64_LINUX: &str =
    "/usr/lib/debian-installer/images/12/arm64/text/debian-installer/arm64/linux";
pub const LINUX_SOURCE: &str = "/usr/src/linux-source-6.1.tar.xz";
pub const LLVM_UNWIND: &str = "/usr/lib/llvm-14/lib/libunwind.a";

const ADD_TOOLCHAIN: &str = "rustup toolchain install --no-self-update --profile minimal";

/// For targets that rustup cannot add: a compiler with its library's source.
const DEBIAN_RUST: &[Need] = &[
    ("/usr/bin/rustc", "rustc-web"),
    ("/usr/bin/cargo", "cargo-web"),
    ("/usr/bin/clippy-driver", "rust-web-clippy"),
    ("/usr/lib/rustlib/src/rust/library/Cargo.lock", "rust-web-src"),
];

/// For musl, where rustup cannot add the target with its own start-up files and unwinder.
const DEBIAN_MUSL: &[Need] = &[("musl-gcc", "musl-tools"), (LLVM_UNWIND, "libunwind-14-dev")];

const WINE: &[Need] = &[
    ("x86_64-w64-mingw32-gcc", "gcc-mingw-w64-x86-64"),
    ("wine", "wine"),
    ("/usr/lib/wine/wine64", "wine64"),
];

struct Group {
    name: &'static str,
    targets: &'static [&'static str],
    needs: &'static [Need],
}

const KERNELS: &[&str] =
    &[MACHINES[0].target, MACHINES[1].target, MACHINES[2].target, MACHINES[3].target];

const GROUPS: &[Group] = &[
    Group {
        name: "kernel-x86_64",
        targets: &[KERNELS[0]],
        needs: &[("qemu-system-x86_64", "qemu-system-x86")],
    },
    Group {
        name: "kernel-aarch64",
        targets: &[KERNELS[1]],
        needs: &[("qemu-system-aarch64", "qemu-system-arm")],
    },
    Group {
        name: "kernel-riscv64",
        targets: &[KERNELS[2]],
        needs: &[("qemu-system-riscv64", "qemu-system-misc")],
    },
    Group {
        name: "kernel-loongarch64",
        targets: &[KERNELS[3]],
        needs: &[("qemu-system-loongarch64", "qemu-system-misc")],
    },
    Group { name: "arceos", targets: &[], needs: &[("llvm-objcopy", "llvm")] },
    Group { name: "asterinas", targets: &[], needs: &[("qemu-system-x86_64", "qemu-system-x86")] },
    Group {
        name: "microcontrollers",
        targets: &MICROCONTROLLERS,
        needs: &[
            ("qemu-system-arm", "qemu-system-arm"),
            ("qemu-system-riscv32", "qemu-system-misc"),
        ],
    },
    Group { name: "wasm", targets: &WASM, needs: &[("node", "nodejs")] },
    Group {
        name: "asm",
        targets: &[
            KERNELS[0],
            KERNELS[1],
            KERNELS[2],
            KERNELS[3],
            "aarch64-unknown-linux-gnu",
            CHECKED[0],
        ],
        needs: &[("llvm-objdump", "llvm")],
    },
    Group {
        name: "lint",
        targets: &[
            CHECKED[0],
            CHECKED[1],
            CHECKED[2],
            CHECKED[3],
            CHECKED[4],
            CHECKED[5],
            OTHER_PROCESSOR,
            KERNELS[0],
            KERNELS[1],
            KERNELS[2],
            KERNELS[3],
        ],
        needs: &[],
    },
    Group {
        name: "link",
        targets: &[MUSL, OLD_MACOS],
        needs: &[
            ("gcc", "gcc"),
            ("ld.lld", "lld"),
            ("mold", "mold"),
            ("musl-gcc", "musl-tools"),
            ("patchelf", "patchelf"),
            ("llvm-profdata-22", "llvm-22"),
        ],
    },
    Group {
        name: "bolt",
        targets: &[],
        needs: &[("gcc", "gcc"), ("ld.lld", "lld"), ("llvm-bolt-22", "bolt-22")],
    },
    Group { name: "python", targets: &[], needs: &[("python3", "python3")] },
    Group { name: "processes", targets: &[MUSL], needs: &[("valgrind", "valgrind")] },
    // These two are toolchains, which not every machine can fetch.
    Group { name: "miri", targets: &[], needs: &[] },
    Group { name: "package", targets: &[], needs: &[] },
    Group {
        name: "cross-aarch64",
        targets: &["aarch64-unknown-linux-gnu"],
        needs: &[
            ("qemu-system-aarch64", "qemu-system-arm"),
            ("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu"),
            ("/usr/aarch64-linux-gnu/lib/libc.a", "libc6-dev-arm64-cross"),
            (ARM64_LINUX, "debian-installer-12-netboot-arm64"),
            ("cpio", "cpio"),
        ],
    },
    Group {
        name: "cross-riscv64",
        targets: &["riscv64gc-unknown-linux-gnu"],
        needs: &[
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
    },
    Group {
        name: "cross-i686",
        targets: &["i686-unknown-linux-gnu"],
        needs: &[
            ("i686-linux-gnu-gcc", "gcc-i686-linux-gnu"),
            ("/usr/i686-linux-gnu/lib/libc.a", "libc6-dev-i386-cross"),
        ],
    },
    Group { name: "cross-windows", targets: &["x86_64-pc-windows-gnu"], needs: WINE },
    Group { name: "cross-msvc", targets: &["x86_64-pc-windows-msvc"], needs: WINE },
];

fn group(name: &str) -> Result<&'static Group> {
    let known = || GROUPS.iter().map(|group| group.name).collect::<Vec<_>>().join(", ");
    let group = GROUPS.iter().find(|group| group.name == name);
    group.with_context(|| format!("`{name}` is not a group; use {}", known()))
}

fn is_present(name: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    // Joining an absolute name gives that name.
    std::env::split_paths(&path).any(|folder| folder.join(Path::new(name)).exists())
}

fn command_for<'a>(start: &str, missing: impl Iterator<Item = &'a str>) -> Option<String> {
    let missing = Vec::from_iter(BTreeSet::from_iter(missing));
    (!missing.is_empty()).then(|| format!("{start} {}", missing.join(" ")))
}

fn apt_command<'a>(needs: impl IntoIterator<Item = &'a Need>) -> Option<String> {
    let missing =
        needs.into_iter().filter(|(file, _)| !is_present(file)).map(|&(_, package)| package);
    command_for("apt-get install -y --no-install-recommends", missing)
}

fn rustup_command<'a>(targets: impl IntoIterator<Item = &'a &'a str>) -> Option<String> {
    command_for(
        "rustup target add",
        targets.into_iter().copied().filter(|target| !toolchain::is_installed(target)),
    )
}

/// The commands that install what is missing of `ostd`'s toolchain and build tool.
fn asterinas_commands() -> Vec<String> {
    const TOOLCHAIN: &str = "nightly-2026-07-21";
    const OSDK: &str = "0.19.0";
    const COMPONENTS: &str = "clippy,llvm-tools,rust-src";
    const TARGET: &str = "x86_64-unknown-none";
    let has_toolchain = toolchain::has_toolchain(TOOLCHAIN)
        && command("rustup component list --installed --toolchain")
            .arg(TOOLCHAIN)
            .text()
            .is_ok_and(|list| {
                COMPONENTS.split(',').chain([TARGET]).all(|part| list.contains(part))
            });
    let has_osdk =
        command("cargo-osdk osdk --version").text().is_ok_and(|text| text.contains(OSDK));
    let add_toolchain =
        format!("{ADD_TOOLCHAIN} {TOOLCHAIN} --component {COMPONENTS} --target {TARGET}");
    let add_osdk = format!("cargo install cargo-osdk --version {OSDK} --locked");
    [(!has_toolchain).then_some(add_toolchain), (!has_osdk).then_some(add_osdk)]
        .into_iter()
        .flatten()
        .collect()
}

/// Fails with the cure, unless the group's needs are met and its targets can be built.
pub fn require(name: &str) -> Result<()> {
    let group = group(name)?;
    let mut steps = Vec::from_iter(apt_command(group.needs));
    if let (Some(rustup), Some(debian)) = (rustup_command(group.targets), apt_command(DEBIAN_RUST))
    {
        steps.push(format!("{rustup} || {debian}"));
    }
    if name == "asterinas" {
        steps.extend(asterinas_commands());
    }
    let steps = steps.join("\n    ");
    ensure!(
        steps.is_empty(),
        "something is missing. `cargo xtask setup {name}` runs:\n\n    {steps}"
    );
    Ok(())
}

fn try_rustup(words: &str) -> bool {
    println!("{words}");
    let succeeded = command(words).failure().is_ok_and(|failure| failure.is_none());
    if !succeeded {
        println!("rustup could not do that.");
    }
    succeeded
}

/// Installs these groups, or all of them.
pub fn install(names: &[&str]) -> Result<()> {
    let mut groups = names.iter().map(|name| group(name)).collect::<Result<Vec<_>>>()?;
    if groups.is_empty() {
        groups.extend(GROUPS);
    }
    let mut needs: Vec<_> = groups.iter().flat_map(|group| group.needs).collect();
    let targets = BTreeSet::from_iter(groups.iter().flat_map(|group| group.targets));
    // One by one, as rustup adds none if it cannot add all.
    for target in targets {
        if rustup_command([target]).is_some_and(|rustup| !try_rustup(&rustup)) {
            println!("Debian's compiler will build {target}.");
            needs.extend(DEBIAN_RUST);
            needs.extend(DEBIAN_MUSL.iter().filter(|_| *target == MUSL));
        }
    }
    let wants = |name| groups.iter().any(|group| group.name == name);
    if wants("package") && !toolchain::has_toolchain(OLDEST_RUST) {
        try_rustup(&format!("{ADD_TOOLCHAIN} {OLDEST_RUST}"));
    }
    if wants("miri") && !toolchain::has_miri() {
        try_rustup(&if toolchain::has_toolchain("nightly") {
            "rustup component add --toolchain nightly miri rust-src".to_owned()
        } else {
            format!("{ADD_TOOLCHAIN} nightly --component miri,rust-src")
        });
    }
    if wants("asterinas") {
        for step in asterinas_commands() {
            println!("{step}");
            command(&step).run()?;
        }
    }
    if let Some(install) = apt_command(needs) {
        let sudo = if command("id -u").text()?.trim() == "0" { "" } else { "sudo " };
        for step in ["apt-get update", &install] {
            println!("{sudo}{step}");
            command(&format!("{sudo}env DEBIAN_FRONTEND=noninteractive {step}")).run()?;
        }
    }
    println!("Nothing is missing.");
    Ok(())
}
