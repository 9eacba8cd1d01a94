//! Runs the README's example in a crate outside the checkout, as a new user would.

use std::path::Path;
use std::{env, fs};

use anyhow::{Context, Result, ensure};

use crate::support::run::{Run, command, copy_checkout, work_folder};
use crate::support::targets::{HOST, OLDEST_RUST};
use crate::support::toolchain;

const CRATES: [&str; 2] = ["percpu-runtime-macros", "percpu-runtime"];

pub fn test() -> Result<()> {
    no_warnings()?;
    let outside = env::temp_dir().join(format!("percpu-package-{}", std::process::id()));
    let outcome = test_in(&outside);
    let _ = fs::remove_dir_all(&outside);
    outcome
}

/// Cargo shows the warnings of a path dependency, and each compiler has its own.
fn no_warnings() -> Result<()> {
    let mut nightlies = toolchain::toolchains();
    nightlies.retain(|name| name.starts_with("nightly"));
    if nightlies.is_empty() {
        println!("NOT RUN: the check for a nightly's warnings; `cargo xtask setup miri` adds one");
    }
    let oldest = toolchain::has_toolchain(OLDEST_RUST).then(|| OLDEST_RUST.to_owned());
    for name in oldest.into_iter().chain(nightlies) {
        for backend in ["hosted", "fallback", "bare_metal"] {
            command(&format!("rustup run {name} cargo check --quiet -p percpu-runtime"))
                .words(&format!("--features alloc --target {HOST}"))
                .env("RUSTFLAGS", format!("-D warnings --cfg percpu_backend=\"{backend}\""))
                .env("CARGO_TARGET_DIR", work_folder("package")?)
                .run()?;
        }
        println!("ok: no warning from {name}");
    }
    Ok(())
}

fn test_in(outside: &Path) -> Result<()> {
    let readme = fs::read_to_string("README.md")?;
    let example = readme.split("```rust\n").nth(1).and_then(|rest| rest.split("```").next());
    let example = example.context("the README has no Rust example")?;
    let manifest = fs::read_to_string("Cargo.toml")?;
    let setting = |key: &str| {
        manifest
            .lines()
            .find_map(|line| line.strip_prefix(key))
            .map(|value| value.trim_matches('"'))
    };
    let version = setting("version = ").context("the workspace has no version")?;
    let oldest = setting("rust-version = ").context("the workspace has no rust-version")?;
    ensure!(OLDEST_RUST.starts_with(oldest), "`OLDEST_RUST` is not the workspace's rust-version");

    let target = work_folder("package")?;
    let mut package = command("cargo package --quiet --allow-dirty");
    package
        .args(CRATES.iter().flat_map(|name| ["-p", name]))
        .env("CARGO_TARGET_DIR", &target)
        .run()?;
    fs::create_dir_all(outside)?;
    let mut patches = String::from("[patch.crates-io]\n");
    for name in CRATES {
        command("tar -xf")
            .arg(target.join(format!("package/{name}-{version}.crate")))
            .arg("-C")
            .arg(outside)
            .run()?;
        patches += &format!("{name} = {{ path = \"../{name}-{version}\" }}\n");
    }
    let cargo = oldest_cargo();
    run_user(outside, &cargo, &format!("percpu-runtime = \"{version}\"\n{patches}"), example)?;
    println!("ok: from the packaged crates, with `{cargo}`");

    let repository = outside.join("repository");
    copy_checkout(&repository)?;
    for step in
        ["init -q", "add -A", "-c user.name=test -c user.email=test@example.com commit -q -m test"]
    {
        command("git").words(step).current_dir(&repository).run()?;
    }
    let dependency = format!(
        "percpu = {{ package = \"percpu-runtime\", git = \"file://{}\" }}",
        repository.display()
    );
    let renamed = example
        .replace("percpu_runtime", "percpu")
        .replace("#[per_cpu]", "#[per_cpu(crate = percpu)]");
    run_user(outside, &cargo, &dependency, &renamed)?;
    println!("ok: from git, under another name");
    Ok(())
}

/// The command for the cargo of the minimum Rust version.
fn oldest_cargo() -> String {
    if toolchain::has_toolchain(OLDEST_RUST) {
        return format!("rustup run {OLDEST_RUST} cargo");
    }
    println!(
        "Rust {OLDEST_RUST} is missing, so only clippy's `incompatible_msrv` holds the code to it."
    );
    "cargo".to_owned()
}

fn run_user(outside: &Path, cargo: &str, dependencies: &str, main: &str) -> Result<()> {
    let user = outside.join("user");
    let _ = fs::remove_dir_all(&user);
    fs::create_dir_all(user.join("src"))?;
    let manifest = format!(
        "[package]\nname = \"user\"\nedition = \"2024\"\n\n[dependencies]\n{dependencies}\n"
    );
    fs::write(user.join("Cargo.toml"), manifest)?;
    fs::write(user.join("src/main.rs"), main)?;
    let mut run = command(cargo);
    let printed = run
        .words("run --quiet")
        .current_dir(user)
        .env("CARGO_TARGET_DIR", work_folder("package")?)
        .text()?;
    ensure!(printed.starts_with("CPU "), "the example printed {printed:?}");
    Ok(())
}
