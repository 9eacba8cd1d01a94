//! Checks the fast paths of `tests/link/probes` in the disassembly of a release build.
//!
//! A fast path is a function's instructions before its first return. The compiler puts cold code
//! after that.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::machine::MACHINES;
use crate::run::{Run, command};
use crate::{link, setup, toolchain};

/// The start of some probes' names, and the most instructions that each may have.
type Limits = &'static [(&'static str, usize)];

/// The sequence has seven instructions. The rest find its operands, which a loop does once.
const HOSTED: Limits = &[("this_cpu_", 22), ("other_", 25), ("handle_", 1), ("guard_inc", 28)];
/// Beside the `gs:` instruction, one loads the variable's address and one adds a field's offset.
const X86_64: Limits =
    &[("this_cpu_", 3), ("handle_", 1), ("guard_take", 1), ("guard_drop", 3), ("guard_inc", 6)];
const LOAD_STORE: Limits =
    &[("this_cpu_", 32), ("handle_", 6), ("guard_take", 12), ("guard_drop", 12)];

/// Calls, bus locks, barriers, system calls and the masking of interrupts, on any processor.
const FORBIDDEN: [&str; 22] = [
    "call", "bl", "blr", "jal", "jalr", "lock", "xchg", "mfence", "lfence", "sfence", "syscall",
    "cli", "sti", "pushf", "pushfq", "dmb", "dsb", "isb", "msr", "fence", "csrrci", "csrci",
];
/// Acquire and release forms, which are barriers too.
const ORDERED: [&str; 6] = ["ldar", "ldax", "stlr", "stlx", ".aq", ".rl"];

struct Probes(BTreeMap<String, Vec<String>>);

impl Probes {
    fn read(file: &Path, flags: &str) -> Result<Self> {
        let mut objdump =
            command("llvm-objdump --disassemble --no-show-raw-insn --no-leading-addr");
        let listing = objdump.words(flags).arg(file).text()?;
        let (mut probes, mut current) = (BTreeMap::<String, Vec<String>>::new(), None);
        for line in listing.lines() {
            let instruction = line.split_whitespace().collect::<Vec<_>>().join(" ");
            if let Some((_, name)) = line.strip_suffix(">:").and_then(|line| line.split_once('<')) {
                // RISC-V keeps local labels in its symbol table.
                if !name.starts_with(['.', '$']) {
                    let is_probe = ["this_cpu_", "other_", "handle_", "guard_"]
                        .iter()
                        .any(|kind| name.starts_with(kind));
                    current = is_probe.then(|| name.to_owned());
                }
            } else if instruction.starts_with("ret") {
                current = None;
            } else if let Some(name) = &current
                && line.starts_with([' ', '\t'])
                && !is_frame_keeping(&instruction)
            {
                probes.entry(name.clone()).or_default().push(instruction);
            }
        }
        ensure!(
            probes.len() == 20,
            "found {} of the 20 probes in {}",
            probes.len(),
            file.display()
        );
        Ok(Self(probes))
    }

    fn named(&self, start: &'static str) -> impl Iterator<Item = (&String, &Vec<String>)> {
        self.0.iter().filter(move |(name, _)| name.starts_with(start))
    }

    fn check(&self, limits: Limits) -> Result<()> {
        for (name, path) in &self.0 {
            let is_forbidden = |instruction: &&String| {
                let mnemonic = instruction.split(' ').next().unwrap_or_default();
                FORBIDDEN.contains(&mnemonic) || ORDERED.iter().any(|form| mnemonic.contains(form))
            };
            let found = path
                .iter()
                .find(is_forbidden)
                .or(path.iter().find(|text| text.contains("unknown")));
            ensure!(found.is_none(), "{name} has {found:?}: {path:#?}");
        }
        for &(start, limit) in limits {
            let (name, path) =
                self.named(start).max_by_key(|(_, path)| path.len()).context("no such probe")?;
            ensure!(
                path.len() <= limit,
                "{name} has {} instructions, over {limit}: {path:#?}",
                path.len()
            );
            println!("  {start}*: at most {} instructions", path.len());
        }
        Ok(())
    }
}

/// A probe saves registers and aligns the stack for its cold calls. Inlined code does not.
fn is_frame_keeping(instruction: &str) -> bool {
    let words: Vec<_> = instruction.split([' ', ',', '[', ']', '(', ')']).collect();
    matches!(words[0], "push" | "pop") || words.contains(&"sp") || words.contains(&"rsp")
}

pub fn check() -> Result<()> {
    setup::require("asm")?;

    println!("x86_64 Linux");
    let mut build = link::cargo("rustc --release -p probes --example linked")?;
    build.arg("--message-format=short").words("-- -C link-dead-code").run()?;
    let linked = crate::run::work_folder("link")?.join("release/examples/linked");
    Probes::read(&linked, "--x86-asm-syntax=intel")?.check(HOSTED)?;

    for machine in MACHINES {
        println!("{} bare metal", machine.architecture);
        let mut build = toolchain::cargo("build", machine.target, "")?;
        build.words("--release --manifest-path tests/link/Cargo.toml -p probes").run()?;
        let library = toolchain::output_folder(machine.target)?.join("release/libprobes.rlib");
        match machine.architecture {
            "x86_64" => {
                let probes = Probes::read(&library, "--x86-asm-syntax=intel")?;
                probes.check(X86_64)?;
                for (name, path) in probes.named("this_cpu_") {
                    let accesses: Vec<_> = path
                        .iter()
                        .filter(|text| text.contains(" ptr ") && !text.contains("rip"))
                        .collect();
                    ensure!(
                        accesses.len() == 1 && accesses[0].contains("gs:"),
                        "{name} is not one `gs:` instruction: {path:#?}"
                    );
                }
            }
            "riscv64" => Probes::read(&library, "--mattr=+m,+a,+c")?.check(LOAD_STORE)?,
            _ => Probes::read(&library, "")?.check(LOAD_STORE)?,
        }
    }
    Ok(())
}
