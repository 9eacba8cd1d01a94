//! Holds the order of the runtime's layers.

use std::fs;

use anyhow::{Context, Result, ensure};

use crate::support::run::{Run, command};

/// From the bottom. A folder names only itself and those before it.
const LAYERS: [&str; 7] = ["word", "layout", "arch", "kernel", "process", "api", "extras"];

/// The lines that name a higher layer, or go through the root's re-exports.
fn breaches(layer: usize, source: &str) -> impl Iterator<Item = &str> {
    source.lines().filter(move |line| {
        // Documentation links to public paths, and exported macros expand to them.
        // A public module may also present what a higher layer defines.
        let code = line.split("//").next().unwrap_or(line).replace("$crate", "");
        !code.starts_with("pub use")
            && code.split("crate::").skip(1).any(|path| {
                let is_in = |folder: &&str| {
                    path.strip_prefix(folder).is_some_and(|rest| rest.starts_with([':', ';']))
                };
                // Those are the backends' interface, a macro that has no other path, and a test helper.
                !LAYERS[..=layer].iter().chain(&["backend", "field"]).any(is_in)
                    && !path.starts_with("seeded")
            })
    })
}

pub fn check() -> Result<()> {
    for file in command("git ls-files percpu-runtime/src/*/*.rs").text()?.lines() {
        let layer = LAYERS.iter().position(|&layer| file.split('/').nth(2) == Some(layer));
        let layer = layer.with_context(|| format!("{file} is in no layer; add its folder here"))?;
        let source = fs::read_to_string(file)?;
        let lines: Vec<_> = breaches(layer, &source).collect();
        ensure!(lines.is_empty(), "{file} may name only {:?}: {lines:#?}", &LAYERS[..=layer]);
    }
    Ok(())
}

#[test]
fn upward_and_root_imports_are_breaches() {
    let source =
        "use crate::word::op;\nuse crate::api::cpus;\nuse crate::Local;\n/// [`crate::api`]";
    assert!(breaches(1, source).eq(["use crate::api::cpus;", "use crate::Local;"]));
}
