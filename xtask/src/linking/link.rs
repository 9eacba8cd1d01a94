//! The programs in `tests/link`, under each linker and in each kind of output.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::support::run::{Run, command, work_folder};
use crate::support::setup;
use crate::support::targets::{FALLBACK, HOST, STATIC};

pub const NO_LIBC_RSEQ: (&str, &str) = ("GLIBC_TUNABLES", "glibc.pthread.rseq=0");

/// Each linker, with all the collecting and folding that it can do.
pub const LINKERS: [&str; 3] = [
    "-fuse-ld=bfd -Wl,--gc-sections -Wl,-z,start-stop-gc",
    "-fuse-ld=lld -Wl,--gc-sections -Wl,--icf=all",
    "-fuse-ld=mold -Wl,--gc-sections -Wl,--icf=all",
];

/// Cargo, in the workspace of the small programs.
pub fn cargo(words: &str) -> Result<Command> {
    let mut cargo = command("cargo --quiet");
    cargo.words(words).current_dir("tests/link").env("CARGO_TARGET_DIR", work_folder("link")?);
    Ok(cargo)
}

/// Each program checks itself, and prints its backend.
pub fn expect(name: &str, program: &mut Command, backend: &str) -> Result<()> {
    let printed = program.text().with_context(|| name.to_owned())?;
    ensure!(printed.trim() == backend, "{name}: the backend is {}, not {backend}", printed.trim());
    println!("ok: {name}");
    Ok(())
}

pub fn test() -> Result<()> {
    setup::require("link")?;
    executables()?;
    plugins()?;
    dylib()
}

fn executables() -> Result<()> {
    for (profile, lto) in
        [("dev", "false"), ("release", "thin"), ("release", "fat"), ("release", "false")]
    {
        for linker in LINKERS {
            let is_plain = (profile, lto) == ("release", "false");
            let mut builds = vec![("app", "pie")];
            if is_plain {
                builds.extend([
                    ("app", "static"),
                    ("no_variables", "pie"),
                    ("empty_variables", "pie"),
                ]);
            }
            for (program, relocation) in builds {
                let mut build =
                    cargo(&format!("rustc -p app --bin {program} --profile {profile}"))?;
                build.env("CARGO_PROFILE_RELEASE_LTO", lto).arg("--message-format=short");
                build
                    .words(&format!("-- -C linker-features=-lld -C relocation-model={relocation}"));
                build.arg(format!("-Clink-args={linker}")).run()?;
                let folder = if profile == "dev" { "debug" } else { profile };
                let name = format!(
                    "{program}, {profile}, lto={lto}, relocation-model={relocation}, {linker}"
                );
                expect(
                    &name,
                    &mut Command::new(work_folder("link")?.join(folder).join(program)),
                    "rseq",
                )?;
            }
        }
    }
    preloaded_block()?;
    for flags in [STATIC, &format!("{STATIC} -C relocation-model=static"), "-Zsanitizer=address"] {
        let mut build = cargo(&format!("build --release --bin app --target {HOST}"))?;
        // The sanitiser is unstable, and needs the nightly options.
        let app = build.env("RUSTFLAGS", flags).env("RUSTC_BOOTSTRAP", "1").executables()?;
        expect(flags, &mut Command::new(&app[0]), "rseq")?;
    }
    Ok(())
}

/// A block that only looks registered must not be trusted. Nor may rseq raise the need for glibc.
fn preloaded_block() -> Result<()> {
    let object = work_folder("link")?.join("zeroed_block.so");
    command("gcc -shared -fPIC tests/link/c/zeroed_block.c -o").arg(&object).run()?;
    let app = cargo("build --release --bin app")?.executables()?.remove(0);
    let mut run = Command::new(&app);
    expect("a zeroed rseq block", run.envs([NO_LIBC_RSEQ]).env("LD_PRELOAD", object), "rseq")?;
    let symbols = command("readelf --dyn-syms --wide").arg(app).text()?;
    ensure!(!symbols.contains("__rseq_"), "the program names glibc's versioned rseq symbols");
    Ok(())
}

fn plugins() -> Result<()> {
    cargo("build --release -p plugin")?.run()?;
    let folder = work_folder("link/release")?;
    let (first, second) = (folder.join("libplugin.so"), folder.join("libplugin-copy.so"));
    fs::copy(&first, &second)?;
    let program = folder.join("c-program");
    let compile = |source: &str, flags: &str, inputs: &[&Path]| {
        let mut gcc = command("gcc -Wall -Werror -O1 -pthread -o");
        gcc.arg(&program).arg(format!("tests/link/c/{source}")).args(inputs).words(flags).run()
    };
    let run = |arguments: &[&Path], variables: &[(&str, &str)]| {
        let mut command = Command::new(&program);
        command.args(arguments).envs(variables.iter().copied());
        command
    };

    compile("loader.c", "", &[])?;
    let portable = ("PERCPU_BACKEND", "portable");
    for (variables, backend) in [
        (&[][..], "rseq"),
        (&[NO_LIBC_RSEQ], "rseq"),
        (&[portable], "portable"),
        (&[portable, ("FORGET_BACKEND", "1")], "rseq"),
    ] {
        expect(
            &format!("300 loads and unloads, {variables:?}"),
            &mut run(&[&first], variables),
            backend,
        )?;
    }
    expect("two copies", &mut run(&[&first, &second], &[]), "rseq")?;
    // Only one of them can register, and the other claims atomically.
    expect(
        "two copies, without libc's rseq",
        &mut run(&[&first, &second], &[NO_LIBC_RSEQ]),
        "portable",
    )?;

    let archive = folder.join("libplugin.a");
    for linker in LINKERS {
        compile("archive.c", linker, &[&archive])?;
        expect(&format!("staticlib, {linker}"), &mut run(&[], &[]), "rseq")?;
    }
    for (block, backend) in [("__rseq_abi", "rseq"), ("private_block", "portable")] {
        compile("archive.c", &format!("-rdynamic -DOTHER_USER={block}"), &[&archive])?;
        expect(
            &format!("another library registers {block}"),
            &mut run(&[], &[NO_LIBC_RSEQ]),
            backend,
        )?;
    }
    Ok(())
}

fn dylib() -> Result<()> {
    let with_dylib = |words| -> Result<Command> {
        let mut cargo = cargo(&format!("{words} --release -p shared --target {HOST}"))?;
        cargo.env("RUSTFLAGS", "-C prefer-dynamic");
        Ok(cargo)
    };
    expect("using a dylib's variable", &mut with_dylib("run --example uses")?, "rseq")?;
    let error = with_dylib("build --example declares")?.failure()?.unwrap_or_default();
    ensure!(
        error.contains("percpu_variables_must_be_linked_into_the_same_binary_as_percpu_runtime"),
        "declaring a variable outside the runtime's dylib must fail to link, and say why\n{error}"
    );
    println!("ok: declaring a variable outside the runtime's dylib fails to link");
    let mut fallback = with_dylib("run --example declares")?;
    fallback.env("RUSTFLAGS", format!("-C prefer-dynamic {FALLBACK}"));
    expect("declaring one there on the fallback", &mut fallback, "portable")
}
