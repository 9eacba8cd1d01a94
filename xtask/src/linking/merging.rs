//! Two C libraries that each embed a `staticlib`, in one process.
//!
//! A plain `cc -shared` exports each Rust symbol, and the dynamic loader gives all users of a name
//! its first definition. Each object must still count its own, or refuse to load.

use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};

use crate::linking::link::{LINKERS, NO_LIBC_RSEQ, PORTABLE, cargo, expect, gcc, library};
use crate::support::run::{Run, command, work_folder};

/// What the refusal advises. Each makes an object use its own definitions.
const CURES: [&str; 2] = ["-Wl,--exclude-libs,ALL", "-Wl,-Bsymbolic"];

/// The exports of the runtime that need no protection.
const MAY_BE_MERGED: [&str; 6] = [
    // Only their sections lead to these, and no code names them.
    "::__PERCPU_ENTRY",
    "::CONSTRUCTOR",
    // It is how an object learns of merging.
    "::FIRST_RUNTIME",
    // It has no state.
    "::report::Line as",
    // These do nothing in a process.
    "percpu_runtime::kernel::",
    "percpu_runtime::arch::cpu::",
];

/// What may happen where one object can see the other's symbols.
#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    Exact,
    Refused,
    ExactOrRefused,
}

/// The two archives, as they were last built.
struct Archives {
    build: String,
    first: PathBuf,
    second: PathBuf,
}

pub fn test() -> Result<()> {
    let release = Archives::build("release", "")?;
    exports_are_protected(&release.first)?;
    for linker in LINKERS {
        release.meet(linker, Outcome::Exact)?;
    }
    release.never_meet()?;
    LINKERS.iter().try_for_each(|linker| release.object_before_archive(linker))?;
    beside_a_cdylib(&release.first)?;

    for (profile, features, outcome) in [
        ("dev", "", Outcome::ExactOrRefused),
        ("release", "--features common-static", Outcome::Refused),
        ("dev", "--features common-static", Outcome::Refused),
        ("release", "--features common-code", Outcome::ExactOrRefused),
    ] {
        let archives = Archives::build(profile, features)?;
        archives.meet("", outcome)?;
        archives.never_meet()?;
        CURES.iter().try_for_each(|cure| archives.meet(cure, Outcome::Exact))?;
    }
    Ok(())
}

impl Archives {
    fn build(profile: &str, features: &str) -> Result<Self> {
        cargo(&format!("build -p first -p second --profile {profile} {features}"))?.run()?;
        let folder = work_folder("link")?.join(if profile == "dev" { "debug" } else { profile });
        Ok(Self {
            build: format!("{profile} {features}").trim_end().to_owned(),
            first: folder.join("libfirst.a"),
            second: folder.join("libsecond.a"),
        })
    }

    fn objects(&self, flags: &str) -> Result<[PathBuf; 2]> {
        let object = |name: &str, archive: &Path| {
            let words = format!("-shared library.c -DARCHIVE={name} {flags}");
            gcc(&format!("lib{name}.so"), &words, &[archive])
        };
        Ok([object("first", &self.first)?, object("second", &self.second)?])
    }

    /// Tries each way for the second object to see the first's symbols.
    fn meet(&self, flags: &str, outcome: Outcome) -> Result<()> {
        let [first, second] = &self.objects(flags)?;
        let (archive, both) = (self.first.as_path(), [first, second].map(PathBuf::as_path));
        for (way, words, inputs, scope, objects) in [
            ("both linked", "", &both[..], "local", &both[..]),
            ("RTLD_GLOBAL", "", &[], "global", &both),
            ("one in the program", "-DOWN_COPY", &[archive, second], "local", &[second]),
            ("-rdynamic", "-DOWN_COPY -rdynamic", &[archive], "local", &[second]),
        ] {
            let words = format!("objects.c -Wl,--no-as-needed {words}");
            let mut program = Command::new(gcc("objects", &words, inputs)?);
            program.arg(scope).args(objects);
            let name = format!("two objects, {way}, {} {flags}", self.build);
            let name = name.trim_end();
            judge(name, &mut program, "rseq", outcome)?;
            judge(&format!("{name}, portable"), program.envs([PORTABLE]), "portable", outcome)?;
        }
        Ok(())
    }

    /// The linker then finds the runtime in the object, and need not take it from the archive. The
    /// program's variables would be unknown to that copy.
    fn object_before_archive(&self, linker: &str) -> Result<()> {
        let [_, second] = self.objects("")?;
        let words = format!("objects.c -DOWN_COPY -Wl,--no-as-needed {linker}");
        let program = gcc("objects", &words, &[&second, &self.first])?;
        let name = format!("an object before an archive, {linker}");
        let imports = Vec::from_iter(
            runtime_symbols(&program)?.into_iter().filter(|line| line.contains(" UND ")),
        );
        ensure!(imports.is_empty(), "{name}: the program imports\n{}", imports.join("\n"));
        expect(&name, Command::new(program).arg("local").arg(second), "rseq")
    }

    /// Objects that cannot see each other have no cause to refuse.
    fn never_meet(&self) -> Result<()> {
        let (objects, program) = (self.objects("")?, gcc("objects", "objects.c", &[])?);
        for scope in ["local", "namespace"] {
            let name = format!("two objects, {scope}, {}", self.build);
            let mut program = Command::new(&program);
            expect(&name, program.arg(scope).args(&objects), "rseq")?;
            let name = format!("{name}, without libc's rseq");
            expect(&name, program.envs([NO_LIBC_RSEQ]), "portable")?;
        }
        Ok(())
    }
}

/// Counting reaches only a few of the runtime's functions, so the rest are found by their symbols.
fn exports_are_protected(archive: &Path) -> Result<()> {
    let words = "-shared -Wl,--whole-archive";
    let object = gcc("whole.so", words, &[archive, Path::new("-Wl,--no-whole-archive")])?;
    let (exposed, protected): (Vec<_>, Vec<_>) =
        runtime_symbols(&object)?.into_iter().partition(|line| !line.contains(" PROTECTED "));
    ensure!(!protected.is_empty(), "readelf lists none of the runtime's symbols");
    ensure!(
        exposed.is_empty(),
        "the loader may merge these; name each in `protect!`, or make it `#[inline]`:\n{}",
        exposed.join("\n")
    );
    println!("ok: the runtime's {} exports are protected", protected.len());
    Ok(())
}

/// What readelf says of each symbol of the runtime that the loader sees and must not merge.
fn runtime_symbols(file: &Path) -> Result<Vec<String>> {
    let symbols = command("readelf --dyn-syms --wide --demangle").arg(file).text()?;
    let matters = |line: &&str| {
        line.contains("percpu_runtime::") && !MAY_BE_MERGED.iter().any(|name| line.contains(name))
    };
    Ok(symbols.lines().filter(matters).map(str::to_owned).collect())
}

fn beside_a_cdylib(archive: &Path) -> Result<()> {
    let mut program = Command::new(gcc("objects", "objects.c -DOWN_COPY -rdynamic", &[archive])?);
    program.arg("global").arg(library("libplugin.so")?);
    expect("a program and its cdylib both hold the library", &mut program, "rseq")
}

fn judge(name: &str, program: &mut Command, backend: &str, outcome: Outcome) -> Result<()> {
    const SIGABRT: i32 = 6;

    let output = program.output()?;
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    let is_exact = output.status.success() && stdout.trim() == backend;
    let gives_the_cure =
        |line: &str| line.starts_with("percpu-runtime:") && line.contains("--exclude-libs");
    let is_refused = output.status.signal() == Some(SIGABRT) && stderr.lines().any(gives_the_cure);
    let (is_right, wanted) = match outcome {
        Outcome::Exact => (is_exact, "be exact"),
        Outcome::Refused => (is_refused, "be refused"),
        Outcome::ExactOrRefused => (is_exact || is_refused, "be exact or refused"),
    };
    ensure!(is_right, "{name} must {wanted}, but ended with {}\n{stdout}{stderr}", output.status);
    println!("ok: {name}{}", if is_refused { ", is refused" } else { "" });
    Ok(())
}
