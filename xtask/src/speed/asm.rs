//! Checks the fast paths of `tests/link/probes` in the disassembly of a release build.
//!
//! A fast path is a function's instructions before its first return, frame keeping included. The
//! compiler puts cold code after that.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::linking::link;
use crate::support::machine::{MACHINES, Machine};
use crate::support::run::{Run, command, work_folder};
use crate::support::{setup, toolchain};

/// The start of some probes' names, and the most instructions that each may have: on x86_64,
/// aarch64 and riscv64 Linux, then in a kernel on those. 0 leaves them unchecked.
const LIMITS: [(&str, [usize; 6]); 12] = [
    ("this_cpu_inc", [14, 25, 29, 3, 13, 7]),
    ("this_cpu_add", [13, 22, 25, 2, 11, 6]),
    ("this_cpu_read", [15, 23, 26, 2, 7, 6]),
    ("this_cpu_write", [13, 21, 24, 2, 7, 6]),
    ("box_inc", [16, 25, 30, 0, 0, 0]),
    ("counter_inc", [21, 28, 31, 15, 17, 19]),
    // In a kernel these have loops for nested handlers, so a count would say little.
    ("stack_push", [20, 27, 30, 0, 0, 0]),
    ("stack_pop", [21, 28, 32, 0, 0, 0]),
    ("guard_inc", [24, 36, 40, 6, 26, 18]),
    ("assumed_inc", [24, 36, 40, 3, 8, 6]),
    ("handle_", [1, 7, 2, 1, 5, 2]),
    ("other_", [17, 28, 35, 12, 18, 14]),
];

/// Other builds of a kernel: the processor, its flags, a feature of the runtime's, and the most
/// instructions in `this_cpu_add`, `this_cpu_inc` and `this_cpu_read`.
const OTHER_KERNELS: [(&str, &str, &str, [usize; 3]); 7] = [
    ("x86_64", "", "base-kernel", [3, 3, 3]),
    ("aarch64", "", "base-kernel", [11, 11, 7]),
    ("riscv64", "", "base-kernel", [6, 7, 6]),
    ("loongarch64", "", "base-r21", [8, 9, 8]),
    ("loongarch64", "", "base-kernel", [8, 9, 8]),
    ("aarch64", "-C target-feature=+lse", "alloc", [8, 9, 7]),
    ("aarch64", "-C target-feature=+lse", "base-kernel", [8, 9, 7]),
];

const PROBES: &str = "--release --manifest-path tests/link/Cargo.toml -p probes";

/// What an increment may add to a program: its code, its abort stub and its `rseq_cs`.
const MOST_BYTES: usize = 120;
const STUB_AND_RSEQ_CS: usize = 12 + 32;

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
        Ok(Self::parse(&objdump.arg(file).text()?))
    }

    /// Reads a disassembly, or the compiler's own assembly.
    fn parse(text: &str) -> Self {
        let (mut probes, mut current) = (BTreeMap::<String, Vec<String>>::new(), None);
        for line in text.lines() {
            let instruction = line.split_whitespace().collect::<Vec<_>>().join(" ");
            if let Some(label) = line.strip_suffix(':') {
                let name = label.trim_end_matches('>').rsplit('<').next().unwrap_or(label);
                // RISC-V keeps local labels in its symbol table.
                if !name.starts_with(['.', '$']) {
                    let is_probe = LIMITS.iter().any(|(start, _)| name.starts_with(start));
                    current = is_probe.then(|| name.to_owned());
                }
            } else if instruction.starts_with("ret") {
                current = None;
            } else if let Some(name) = current.as_ref().filter(|_| is_instruction(line)) {
                probes.entry(name.clone()).or_default().push(instruction);
            }
        }
        Self(probes)
    }

    /// `limits` has the start of some probes' names, and the most instructions for each.
    fn check(&self, name: &str, limits: &[(&str, usize)]) -> Result<()> {
        let checked = limits.iter().copied().filter(|&(_, limit)| limit > 0);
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
        for (start, limit) in checked {
            let named = self.0.iter().filter(|(probe, _)| probe.starts_with(start));
            let (probe, path) =
                named.max_by_key(|(_, path)| path.len()).with_context(|| format!("no {start}"))?;
            let count = path.len();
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

/// Directives and comments start with a sign.
fn is_instruction(line: &str) -> bool {
    line.starts_with([' ', '\t']) && line.trim_start().starts_with(char::is_alphabetic)
}

fn column(column: usize) -> [(&'static str, usize); LIMITS.len()] {
    LIMITS.map(|(start, limits)| (start, limits[column]))
}

/// The load of the published offsets comes before a function's first label.
fn loops_load_the_offsets_once(linked: &Path) -> Result<()> {
    for probe in ["loop_of_increments", "loop_of_guards"] {
        let mut objdump = command("llvm-objdump --symbolize-operands --x86-asm-syntax=intel");
        let text = objdump.arg(format!("--disassemble-symbols={probe}")).arg(linked).text()?;
        let before_loop = text.split("\n<L").next().unwrap_or_default();
        ensure!(before_loop.contains(" + 40]"), "{probe} loads the offsets each time:\n{text}");
    }
    println!("x86_64 Linux: a loop loads the offsets once");
    Ok(())
}

/// A few bytes more make the increment measurably slower.
fn box_increment_fits_a_cache_line(linked: &Path) -> Result<()> {
    let text = command("llvm-objdump --disassemble-symbols=box_inc").arg(linked).text()?;
    let address_of = |mark: &str| {
        let line = text.lines().find(|line| line.contains(mark))?;
        u64::from_str_radix(line.trim_start().split([' ', ':']).next()?, 16).ok()
    };
    let (start, ret) = address_of("<box_inc>:").zip(address_of("\tret")).context("no box_inc")?;
    ensure!(ret - start < 64, "box_inc does not fit a cache line:\n{text}");
    println!("x86_64 Linux: a box's increment takes {} bytes, to its return", ret - start + 1);
    Ok(())
}

pub fn check() -> Result<()> {
    setup::require("asm")?;

    let mut build = link::cargo("rustc --release -p probes --example linked")?;
    build.arg("--message-format=short").words("-- -C link-dead-code").run()?;
    let linked = work_folder("link")?.join("release/examples/linked");
    Probes::read(&linked, "x86_64")?.check("x86_64 Linux", &column(0))?;
    let symbols = command("llvm-nm --print-size --radix=d").arg(&linked).text()?;
    let size = symbols.lines().find(|line| line.ends_with(" this_cpu_inc"));
    let size: usize = size.and_then(|line| line.split(' ').nth(1)).context("no size")?.parse()?;
    let bytes = size + STUB_AND_RSEQ_CS;
    ensure!(bytes <= MOST_BYTES, "an increment takes {bytes} bytes, over {MOST_BYTES}");
    println!("x86_64 Linux: an increment takes {bytes} bytes");
    loops_load_the_offsets_once(&linked)?;
    box_increment_fits_a_cache_line(&linked)?;

    let hosted =
        ["aarch64-unknown-linux-gnu", "riscv64gc-unknown-linux-gnu"].map(|target| (target, ""));
    let kernels = MACHINES[..3].iter().map(|machine| (machine.target, machine.flags));
    for (position, (target, flags)) in (1..).zip(hosted.into_iter().chain(kernels)) {
        let mut build = toolchain::cargo("build", target, flags)?;
        build.words(PROBES).run()?;
        let library = toolchain::output_folder(target)?.join("release/libprobes.rlib");
        Probes::read(&library, target)?.check(target, &column(position))?;
    }

    // Debian's disassembler does not know loongarch64, so these are read as the compiler wrote them.
    for (position, (processor, flags, feature, [add, inc, read])) in
        OTHER_KERNELS.into_iter().enumerate()
    {
        let target = Machine::named(processor)?.target;
        let assembly = work_folder("asm")?.join(format!("{position}.s"));
        let mut build = toolchain::cargo("rustc", target, flags)?;
        build.words(&format!("{PROBES} --lib --features percpu-runtime/{feature}"));
        build
            .words("-- -C codegen-units=1 --emit")
            .arg(format!("asm={}", assembly.display()))
            .run()?;
        let mut probes = Probes::parse(&fs::read_to_string(&assembly)?);
        probes.0.remove("this_cpu_inc_field");
        probes.check(
            &format!("{target} {flags} {feature}"),
            &[("this_cpu_add", add), ("this_cpu_inc", inc), ("this_cpu_read", read)],
        )?;
    }
    Ok(())
}
