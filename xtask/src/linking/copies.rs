//! Two copies of the library in one program.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::linking::link::{LINKERS, NO_LIBC_RSEQ, expect};
use crate::support::run::{Run, command, copy_checkout, root, work_folder};

const MAIN: &str = r#"
#[path = "first.rs"] mod first;
#[path = "second.rs"] mod second;
fn main() {
    let work = || (0..100_000).for_each(|_| { first::plugin_count(1); second::second_count(2) });
    [(); 6].map(|()| std::thread::spawn(work)).into_iter().for_each(|t| t.join().unwrap());
    assert_eq!((first::plugin_sum(), second::second_sum()), (1_200_000, 2_400_000));
    assert_eq!((percpu_runtime::variables().count(), other::variables().count()), (1, 1));
    println!("{}", if first::plugin_uses_rseq() && second::second_uses_rseq() { "rseq" } else { "portable" });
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
    let first = fs::read_to_string("tests/link/plugin/lib.rs")?;
    let second = first.replace("plugin_", "second_");
    let renamed =
        second.replace("percpu_runtime", "other").replace("[per_cpu]", "[per_cpu(crate = other)]");

    let both = dependency("percpu_runtime", root()) + &dependency("other", &other);
    let files = [("main.rs", MAIN), ("first.rs", &first), ("second.rs", &renamed)];
    let folder = package("versions", &both, &files)?;
    for profile in ["dev", "release"] {
        let run = || cargo(&folder, &format!("run --profile {profile}"));
        expect(&format!("two versions, {profile}"), &mut run()?, "rseq")?;
        let (name, value) = NO_LIBC_RSEQ;
        expect("two versions, without libc's rseq", run()?.env(name, value), "portable")?;
    }

    // With the same version and no LTO, the linker keeps one copy of the runtime for both.
    for (checkout, lto) in [(root(), "false"), (root(), "true"), (&other, "false")] {
        let mut archives = Vec::new();
        for (name, source, checkout) in [("first", &first, root()), ("second", &second, checkout)] {
            let folder =
                package(name, &dependency("percpu_runtime", checkout), &[("lib.rs", source)])?;
            let mut build = cargo(&folder, "rustc --release --lib --crate-type staticlib")?;
            build.env("CARGO_PROFILE_RELEASE_LTO", lto).run()?;
            archives.push(work_folder("link/release")?.join(format!("lib{name}.a")));
        }
        for linker in LINKERS {
            let program = work_folder("copies")?.join("program");
            let mut gcc = command("gcc -Wall -Werror -pthread tests/link/c/two_archives.c");
            // Under LTO each archive has its own standard library, which defines a few names twice.
            let duplicates = if lto == "true" { "-Wl,--allow-multiple-definition" } else { "" };
            gcc.args(&archives).words(linker).words(duplicates).arg("-o").arg(&program).run()?;
            expect(
                &format!("two archives, lto={lto}, {linker}"),
                &mut Command::new(program),
                "rseq",
            )?;
        }
    }
    Ok(())
}

fn package(name: &str, dependencies: &str, files: &[(&str, &str)]) -> Result<PathBuf> {
    let (folder, sources) =
        (work_folder(&format!("copies/{name}"))?, work_folder(&format!("copies/{name}/src"))?);
    let manifest = format!(
        "[package]\nname = \"{name}\"\nedition = \"2024\"\n[workspace]\n[dependencies]\n{dependencies}"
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
