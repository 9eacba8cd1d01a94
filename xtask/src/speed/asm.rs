//! Checks the fast paths of `tests/link/probes` in the disassembly of a release build.
//!
//! A fast path is a function's instructions before its first return, frame keeping included. The
//! compiler puts cold code after that.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::linking::link;
use crate::support::machine::MACHINES;
use crate::support::run::{Run, command, work_folder};
use crate::support::{setup, toolchain};

/// The start of some probes' names, and the most instructions that each may have: on x86_64,
/// aarch64 and riscv64 Linux, then in a kernel on those. 0 leaves them unchecked.
const LIMITS: [(&str, [usize; 6]); 12] = [
    ("this_cpu_inc", [14, 26, 29, 3, 13, 7]),
    ("this_cpu_add", [13, 23, 25, 2, 11, 6]),
    ("this_cpu_read", [15, 24, 26, 2, 7, 6]),
    ("this_cpu_write", [13, 22, 24, 2, 7, 6]),
    ("box_inc", [19, 29, 34, 0, 0, 0]),
    ("counter_inc", [21, 32, 34, 15, 34, 31]),
    // In a kernel these have loops for nested handlers, so a count would say little.
    ("stack_push", [20, 28, 30, 0, 0, 0]),
    ("stack_pop", [21, 29, 32, 0, 0, 0]),
    ("guard_inc", [24, 37, 40, 6, 26, 18]),
    ("assumed_inc", [24, 37, 40, 3, 8, 6]),
    ("handle_", [1, 7, 2, 1, 5, 2]),
    ("other_", [17, 29, 35, 12, 18, 14]),
];

/// What an increment may add to a program: its code, its abort stub and its descriptor.
const MOST_BYTES: usize = 128;
const STUB_AND_DESCRIPTOR: usize = 12 + 32;

/// Calls, bus locks, barriers and system calls, on any processor.
const FORBIDDEN: [&str; 16] = [
    "call", "bl", "blr", "jal", "jalr", "lock", "xchg", "mfence", "lfence", "sfence", "syscall",
    "cli", "dmb", "dsb", "isb", "dbar",
];

struct Probes(BTreeMap<String, Vec<String>>);

impl Probes {
    fn read(file: &Path, target: &str) -> Result<Self> {
        let mut objdump =
            command("llvm-objdump --disassemble --no-show-raw-insn --no-leading-addr");
        objdump.words(match target {
            _ if target.starts_with("x86_64") => "--x86-asm-syntax=intel",
            _ if target.starts_with("riscv64") => "--mattr=+m,+a,+c",
            _ => "",
        });
        let (mut probes, mut current) = (BTreeMap::<String, Vec<String>>::new(), None);
        for line in objdump.arg(file).text()?.lines() {
            let instruction = line.split_whitespace().collect::<Vec<_>>().join(" ");
            if let Some((_, name)) = line.strip_suffix(">:").and_then(|line| line.split_once('<')) {
                // RISC-V keeps local labels in its symbol table.
                if !name.starts_with(['.', '$']) {
                    let is_probe = LIMITS.iter().any(|(start, _)| name.starts_with(start));
                    current = is_probe.then(|| name.to_owned());
                }
            } else if instruction.starts_with("ret") {
                current = None;
            } else if let Some(name) = current.as_ref().filter(|_| line.starts_with([' ', '\t'])) {
                probes.entry(name.clone()).or_default().push(instruction);
            }
        }
        Ok(Self(probes))
    }

    fn check(&self, name: &str, column: usize) -> Result<()> {
        let checked = LIMITS.into_iter().filter(|(_, limits)| limits[column] > 0);
        // On aarch64 Linux an atomic, which a handle's operation is, calls the compiler's library.
        let may_call: &[&str] = match name {
            "aarch64-unknown-linux-gnu" => &["guard_", "assumed_", "handle_", "other_handle_"],
            _ => &[],
        };
        let must_not_call = |probe: &str| {
            checked.clone().any(|(start, _)| probe.starts_with(start))
                && !may_call.iter().any(|start| probe.starts_with(start))
        };
        for (probe, path) in self.0.iter().filter(|(probe, _)| must_not_call(probe)) {
            let is_forbidden = |instruction: &&String| {
                instruction.contains("unknown")
                    || FORBIDDEN.contains(&instruction.split(' ').next().unwrap_or_default())
            };
            let found = path.iter().find(is_forbidden);
            ensure!(found.is_none(), "{name}: {probe} has {found:?}: {path:#?}");
        }
        print!("{name}:");
        for (start, limits) in checked {
            let named = self.0.iter().filter(|(probe, _)| probe.starts_with(start));
            let (probe, path) =
                named.max_by_key(|(_, path)| path.len()).with_context(|| format!("no {start}"))?;
            let (count, limit) = (path.len(), limits[column]);
            ensure!(
                count <= limit,
                "{name}: {probe} has {count} instructions, over {limit}: {path:#?}"
            );
            print!(" {start} {count}");
        }
        println!();
        Ok(())
    }
}

pub fn check() -> Result<()> {
    setup::require("asm")?;

    let mut build = link::cargo("rustc --release -p probes --example linked")?;
    build.arg("--message-format=short").words("-- -C link-dead-code").run()?;
    let linked = work_folder("link")?.join("release/examples/linked");
    Probes::read(&linked, "x86_64")?.check("x86_64 Linux", 0)?;
    let symbols = command("llvm-nm --print-size --radix=d").arg(&linked).text()?;
    let size = symbols.lines().find(|line| line.ends_with(" this_cpu_inc"));
    let size: usize = size.and_then(|line| line.split(' ').nth(1)).context("no size")?.parse()?;
    let bytes = size + STUB_AND_DESCRIPTOR;
    ensure!(bytes <= MOST_BYTES, "an increment takes {bytes} bytes, over {MOST_BYTES}");
    println!("x86_64 Linux: an increment takes {bytes} bytes");

    let hosted =
        ["aarch64-unknown-linux-gnu", "riscv64gc-unknown-linux-gnu"].map(|target| (target, ""));
    // Debian's disassembler does not know loongarch64.
    let kernels = MACHINES[..3].iter().map(|machine| (machine.target, machine.flags));
    for (column, (target, flags)) in (1..).zip(hosted.into_iter().chain(kernels)) {
        let mut build = toolchain::cargo("build", target, flags)?;
        build.words("--release --manifest-path tests/link/Cargo.toml -p probes").run()?;
        let library = toolchain::output_folder(target)?.join("release/libprobes.rlib");
        Probes::read(&library, target)?.check(target, column)?;
    }
    Ok(())
}
