//! Chooses the backend from the target and the user's `--cfg` flags, and names the choices as
//! `cfg`s, so that no module repeats a target list.

use std::env;

fn main() {
    let os = cfg("target_os");
    let bare_metal = match setting("percpu_backend", &["bare_metal", "hosted"]) {
        Some(backend) => backend == "bare_metal",
        None => os == "none" || os == "uefi",
    };
    let arch = setting("percpu_arch", &["kernel", "el2", "machine"]);
    let base = setting("percpu_base", &["r21"]);
    let preempt = setting("percpu_preempt", &["kernel"]);
    let has_assembly = match cfg("target_arch").as_str() {
        "x86_64" | "aarch64" | "riscv64" => true,
        // A kernel that implements `Architecture` may have its own use for the register.
        "loongarch64" => bare_metal && base == Some("r21"),
        _ => false,
    } && cfg("target_pointer_width") == "64"
        && cfg("target_endian") == "little";

    for (name, holds) in [
        ("bare_metal", bare_metal),
        ("has_assembly", has_assembly && arch != Some("kernel")),
        ("has_heap", !bare_metal || env::var_os("CARGO_FEATURE_ALLOC").is_some()),
        ("has_rseq", !bare_metal && has_assembly && arch != Some("kernel") && os == "linux"),
        ("kernel_arch", bare_metal && (!has_assembly || arch == Some("kernel"))),
        ("kernel_preempt", preempt.is_some()),
        ("el2", arch == Some("el2")),
        ("machine_mode", arch == Some("machine")),
    ] {
        println!("cargo::rustc-check-cfg=cfg({name})");
        if holds {
            println!("cargo::rustc-cfg={name}");
        }
    }
    println!("cargo::rerun-if-changed=build.rs");
}

fn cfg(name: &str) -> String {
    env::var(format!("CARGO_CFG_{}", name.to_uppercase())).unwrap_or_default()
}

/// The value of `--cfg name="value"`, if the flag is given. Any value but `valid` fails the build.
fn setting(name: &str, valid: &[&'static str]) -> Option<&'static str> {
    let given = env::var(format!("CARGO_CFG_{}", name.to_uppercase())).ok()?;
    let value = valid.iter().copied().find(|value| *value == given);
    if value.is_none() {
        println!("cargo::error=unknown value {given:?} for `--cfg {name}`; use one of {valid:?}");
    }
    value
}
