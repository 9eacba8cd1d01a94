//! Reruns each figure of `docs/performance.md`.

use std::fs;
use std::time::Instant;

use anyhow::Result;

use crate::support::run::{Run, command, root, work_folder};

pub fn run() -> Result<()> {
    let chart = root().join("docs/increments.svg");
    command("cargo bench --quiet -p percpu-benches --bench compare -- --chart").arg(chart).run()?;
    command("cargo bench --quiet -p percpu-benches --bench large_host").run()?;
    build_times()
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
pub fn build_times() -> Result<()> {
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

    println!("\n| Build time | 1,000 | 10,000 |\n| --- | --: | --: |");
    for (declaration, name) in KINDS {
        let mut small =
            [build(declaration, 1000)?, build(declaration, 1000)?, build(declaration, 1000)?];
        small.sort_by(f64::total_cmp);
        println!("| {name} | {:.2} s | {:.1} s |", small[1], build(declaration, 10_000)?);
    }
    Ok(())
}
