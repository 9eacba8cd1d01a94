//! WebAssembly with threads, whose standard library has to be built from source.

use anyhow::Result;

use crate::support::run::{Run, command, work_folder};
use crate::support::targets::WASM;
use crate::support::{setup, toolchain};

/// The memory's limit is the one that `run.mjs` gives it.
const FLAGS: &str = "-C target-feature=+atomics -C link-arg=--shared-memory \
                     -C link-arg=--import-memory -C link-arg=--max-memory=67108864 \
                     -C link-arg=--export=__wasm_init_tls";

pub fn test() -> Result<()> {
    setup::require("wasm")?;
    // Miri needs the same two things.
    if !toolchain::has_miri() {
        println!(
            "NOT RUN: it needs a nightly and its source, which `cargo xtask setup miri` adds."
        );
        return Ok(());
    }
    let folder = work_folder("wasm-threads")?;
    command("rustup run nightly cargo build --quiet -Zbuild-std=std,panic_abort")
        .words("--manifest-path tests/link/Cargo.toml -p wasm_threads")
        .args(["--target", WASM[0]])
        .env("RUSTFLAGS", FLAGS)
        .env("CARGO_TARGET_DIR", &folder)
        .run()?;
    let module = folder.join(WASM[0]).join("debug/wasm_threads.wasm");
    command("node tests/link/wasm_threads/run.mjs").arg(module).run()?;
    println!("ok: on_each_cpu reports a busy area, with no clock");
    Ok(())
}
