//! Reruns each figure of `docs/performance.md`.

use std::fs;
use std::process::Command;
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::support::run::{Run, command, root, work_folder};

/// The one section that is measured here, and not by a benchmark.
const BUILDS: &str = "builds";

/// Runs the sections whose name contains `word`. Only a run of all of them draws the chart.
pub fn run(word: &str) -> Result<()> {
    let benchmarks = command("cargo bench --quiet -p percpu-benches --no-run").executables()?;
    let mut names = String::new();
    for benchmark in &benchmarks {
        names += &Command::new(benchmark).arg("--list").text()?;
    }
    names += BUILDS;
    ensure!(names.contains(word), "no section has `{word}` in its name. These exist:\n{names}");

    for benchmark in &benchmarks {
        let mut benchmark = Command::new(benchmark);
        if word.is_empty() {
            benchmark.arg("--chart").arg(root().join("docs/increments.svg"));
        }
        benchmark.arg(word).run()?;
    }
    if BUILDS.contains(word) { build_times() } else { Ok(()) }
}

/// The declaration of variable number `{n}`, and its name in the table.
const KINDS: [(&str, &str); 3] = [
    (
        "#[percpu_runtime::per_cpu] pub static V{n}: percpu_runtime::Local<u64> = percpu_runtime::Local::new({n});",
        "`#[per_cpu]`",
    ),
    (
        "thread_local!(pub static V{n}: std::cell::Cell<u64> = const { std::cell::Cell::new({n}) });",
        "`thread_local!`, `const`",
    ),
    (
        "thread_local!(pub static V{n}: std::cell::Cell<u64> = std::cell::Cell::new({n}));",
        "`thread_local!`",
    ),
];

/// Times a debug build of a library of declarations, with its dependencies already built.
fn build_times() -> Result<()> {
    const DECLARATIONS: usize = 5000;
    const RUNS: usize = 3;

    let folder = work_folder("declarations")?;
    let manifest = format!(
        "[package]\nname = \"declarations\"\nedition = \"2024\"\n[lib]\npath = \"lib.rs\"\n[workspace]\n\
         [dependencies]\npercpu-runtime = {{ path = {:?} }}\n",
        root().join("percpu-runtime")
    );
    fs::write(folder.join("Cargo.toml"), manifest)?;
    let build = |declaration: &str, count: usize| -> Result<f64> {
        let lines: Vec<_> =
            (0..count).map(|n| declaration.replace("{n}", &n.to_string())).collect();
        fs::write(folder.join("lib.rs"), lines.join("\n"))?;
        let start = Instant::now();
        command("cargo build --quiet").current_dir(&folder).env("CARGO_INCREMENTAL", "0").run()?;
        Ok(start.elapsed().as_secs_f64())
    };
    build("", 0)?;

    let mut times = KINDS.map(|_| Vec::new());
    for _ in 0..RUNS {
        for ((declaration, _), times) in KINDS.into_iter().zip(&mut times) {
            times.push(build(declaration, DECLARATIONS)?);
        }
    }
    println!(
        "\n{BUILDS}\n\n| A debug build of {DECLARATIONS} declarations | Seconds |\n| --- | --: |"
    );
    for ((_, name), mut times) in KINDS.into_iter().zip(times) {
        times.sort_by(f64::total_cmp);
        println!("| {name} | {:.1} ({:.1}–{:.1}) |", times[RUNS / 2], times[0], times[RUNS - 1]);
    }
    Ok(())
}
