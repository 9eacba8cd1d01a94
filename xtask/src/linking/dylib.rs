//! The runtime inside a Rust `dylib`.

use std::process::Command;

use anyhow::{Result, ensure};

use crate::linking::link::{cargo, expect};
use crate::support::run::Run;
use crate::support::targets::{FALLBACK, HOST};

pub fn test() -> Result<()> {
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
