//! A Rust program, under each linker and in each kind of build.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::linking::link::{LINKERS, NO_LIBC_RSEQ, cargo, expect, gcc};
use crate::support::run::{Run, command, work_folder};
use crate::support::targets::{HOST, STATIC};

pub fn test() -> Result<()> {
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
    let object = gcc("zeroed_block.so", "-shared zeroed_block.c", &[])?;
    let app = cargo("build --release --bin app")?.executables()?.remove(0);
    let mut run = Command::new(&app);
    expect("a zeroed rseq block", run.envs([NO_LIBC_RSEQ]).env("LD_PRELOAD", object), "rseq")?;
    let symbols = command("readelf --dyn-syms --wide").arg(app).text()?;
    ensure!(!symbols.contains("__rseq_"), "the program names glibc's versioned rseq symbols");
    Ok(())
}
