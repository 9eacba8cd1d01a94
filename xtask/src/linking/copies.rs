//! Two copies of the library in one program.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::linking::link::{LINKERS, NO_LIBC_RSEQ, expect, gcc};
use crate::support::run::{Run, command, copy_checkout, root, work_folder};

const MAIN: &str = r#"
#[path = "first.rs"] mod first;
#[path = "second.rs"] mod second;
fn main() {
    let work = || (0..100_000).for_each(|_| { first::count(1); second::count(2) });
    [(); 6].map(|()| std::thread::spawn(work)).into_iter().for_each(|t| t.join().unwrap());
    assert_eq!((first::sum(), second::sum()), (1_200_000, 2_400_000));
    assert_eq!((percpu_runtime::variables().count(), other::variables().count()), (1, 1));
    println!("{}", if first::uses_rseq() && second::uses_rseq() { "rseq" } else { "portable" });
}"#;

pub fn test() -> Result<()> {
    let other = work_folder("copies/other")?;
    copy_checkout(&other)?;
    for manifest in ["Cargo.toml", "percpu-runtime/Cargo.toml"].map(|file| other.join(file)) {
        fs::write(&manifest, fs::read_to_string(&manifest)?.replace("0.1.0\"", "9.0.0\""))?;
    }
    let dependency = |name: &str, checkout: &Path| {
        let path = checkout.join("percpu-runtime");
        format!("{name} = {{ package = \"percpu-runtime\", path = {path:?} }}\n")
    };
    let plugin = fs::read_to_string("tests/link/plugin/lib.rs")?;
    let renamed =
        plugin.replace("percpu_runtime", "other").replace("[per_cpu]", "[per_cpu(crate = other)]");

    let both = dependency("percpu_runtime", root()) + &dependency("other", &other);
    let files = [("main.rs", MAIN), ("first.rs", &plugin), ("second.rs", &renamed)];
    let folder = package("versions", &both, &files)?;
    for profile in ["dev", "release"] {
        let run = || cargo(&folder, &format!("run --profile {profile}"));
        expect(&format!("two versions, {profile}"), &mut run()?, "rseq")?;
        let (name, value) = NO_LIBC_RSEQ;
        expect("two versions, without libc's rseq", run()?.env(name, value), "portable")?;
    }

    let archive = |name: &str, checkout: &Path, lto: &str| -> Result<PathBuf> {
        let folder =
            package(name, &dependency("percpu_runtime", checkout), &[("lib.rs", &plugin)])?;
        let mut build = cargo(&folder, "rustc --release --lib --crate-type staticlib")?;
        build.env("CARGO_PROFILE_RELEASE_LTO", lto).run()?;
        Ok(work_folder("link/release")?.join(format!("lib{name}.a")))
    };
    // With the same version and no LTO, the linker keeps one copy of the runtime for both.
    for (checkout, lto) in [(root(), "false"), (root(), "true"), (&other, "false")] {
        let (first, second) = (archive("first", root(), lto)?, archive("second", checkout, lto)?);
        // Under LTO each archive has its own standard library, which defines a few names twice.
        let duplicates = if lto == "true" { "-Wl,--allow-multiple-definition" } else { "" };
        for linker in LINKERS {
            let words = format!("two_archives.c {linker} {duplicates}");
            let mut program = Command::new(gcc("two-archives", &words, &[&first, &second])?);
            expect(&format!("two archives, lto={lto}, {linker}"), &mut program, "rseq")?;
        }
    }
    Ok(())
}

fn package(name: &str, dependencies: &str, files: &[(&str, &str)]) -> Result<PathBuf> {
    let (folder, sources) =
        (work_folder(&format!("copies/{name}"))?, work_folder(&format!("copies/{name}/src"))?);
    let manifest = format!(
        "[package]\nname = \"{name}\"\nedition = \"2024\"\n[workspace]\n[features]\ncommon-code = []\ncommon-static = []\n\
         [dependencies]\n{dependencies}"
    );
    fs::write(folder.join("Cargo.toml"), manifest)?;
    files.iter().try_for_each(|(file, text)| fs::write(sources.join(file), text))?;
    Ok(folder)
}

fn cargo(folder: &Path, words: &str) -> Result<Command> {
    let mut cargo = command("cargo --quiet");
    cargo.words(words).current_dir(folder).env("CARGO_TARGET_DIR", work_folder("link")?);
    Ok(cargo)
}
