//! Chooses the backend from the target and the user's settings, and names the choices as `cfg`s,
//! so that no module repeats a target list.

use std::env;
use std::process::Command;

fn main() {
    let (os, processor) = (cfg("target_os"), cfg("target_arch"));
    let backend = setting("backend", &["bare_metal", "hosted", "fallback"]);
    let bare_metal = match backend {
        Some(backend) => backend == "bare_metal",
        None => os == "none" || os == "uefi",
    };
    let fallback = !bare_metal && (backend == Some("fallback") || !has_sections());
    let arch = setting("arch", &["kernel", "el2", "machine"]);
    let base = setting("base", &["area", "gp", "r21"]);
    let preempt = setting("preempt", &["kernel"]);
    let mask = setting("mask", &["kernel"]);
    let sanitisers = cfg("sanitize");
    let has_fixed_offsets = processor == "x86_64" && base == Some("area");
    // Its statics lie among all other data, so an area must not mirror their addresses.
    let is_small_core = !cfg("target_has_atomic").split(',').any(|width| width == "ptr");

    let has_assembly = match processor.as_str() {
        "x86_64" | "aarch64" | "riscv64" => true,
        // A kernel that implements `Architecture` may have its own use for the register.
        "loongarch64" => bare_metal && base == Some("r21"),
        _ => false,
    } && cfg("target_pointer_width") == "64"
        && cfg("target_endian") == "little"
        && arch != Some("kernel")
        && !fallback
        // These two cannot see what assembly reads and writes.
        && !sanitisers.contains("thread")
        && !sanitisers.contains("memory");

    for (name, holds) in [
        ("bare_metal", bare_metal),
        ("fallback", fallback),
        ("has_assembly", has_assembly),
        ("has_heap", !bare_metal || env::var_os("CARGO_FEATURE_ALLOC").is_some()),
        ("has_rseq", !bare_metal && has_assembly && os == "linux"),
        ("has_leak_checker", sanitisers.contains("leak") || sanitisers.contains("address")),
        ("kernel_arch", bare_metal && !has_assembly),
        ("riscv_kernel", bare_metal && processor.starts_with("riscv")),
        ("kernel_preempt", preempt.is_some()),
        ("kernel_mask", mask.is_some()),
        ("el2", arch == Some("el2")),
        ("machine_mode", arch == Some("machine")),
        ("base_in_gp", base == Some("gp")),
        ("base_is_area", bare_metal && (has_fixed_offsets || is_small_core)),
        ("linker_keeps_used", compiler_minor() >= 90),
    ] {
        println!("cargo::rustc-check-cfg=cfg({name})");
        if holds {
            println!("cargo::rustc-cfg={name}");
        }
    }
    println!("cargo::rerun-if-changed=build.rs");
}

/// Whether the library knows this process's system and object format, and can check the link.
fn has_sections() -> bool {
    let is_known = cfg("target_vendor") == "apple"
        || "linux android windows freebsd netbsd openbsd dragonfly illumos fuchsia"
            .split(' ')
            .any(|os| os == cfg("target_os"));
    let has_stable_assembly = match cfg("target_arch").as_str() {
        "x86" | "x86_64" | "arm" | "aarch64" | "arm64ec" => true,
        "riscv32" | "riscv64" | "loongarch64" | "s390x" => true,
        "powerpc" | "powerpc64" => compiler_minor() >= 95,
        _ => false,
    };
    // Miri's driver is also the compiler that cargo asks for the target's `cfg`s.
    is_known && has_stable_assembly && env::var_os("CARGO_CFG_MIRI").is_none()
}

fn cfg(name: &str) -> String {
    env::var(format!("CARGO_CFG_{}", name.to_uppercase())).unwrap_or_default()
}

/// The value of `--cfg percpu_NAME="value"`, or else of the feature `NAME-value`. Any value but
/// `valid` fails the build.
fn setting(name: &str, valid: &[&'static str]) -> Option<&'static str> {
    let flag = env::var(format!("CARGO_CFG_PERCPU_{}", name.to_uppercase())).ok();
    let feature = valid.iter().copied().find(|value| feature_applies(name, value));
    let Some(flag) = flag else { return feature };
    let value = valid.iter().copied().find(|value| *value == flag);
    match (value, feature) {
        (None, _) => println!(
            "cargo::error=unknown value {flag:?} for `--cfg percpu_{name}`; use one of {valid:?}"
        ),
        (Some(value), Some(feature)) if value != feature => println!(
            "cargo::error=`--cfg percpu_{name}={value:?}` contradicts the feature \
             `{name}-{feature}`; remove one"
        ),
        _ => {}
    }
    value
}

/// A feature applies only to the kernels that it is meant for, so that all can be on at once.
fn feature_applies(name: &str, value: &str) -> bool {
    let processor = match value {
        "area" => "x86_64".into(),
        "el2" => "aarch64".into(),
        "gp" | "machine" => "riscv64".into(),
        "r21" => "loongarch64".into(),
        _ => cfg("target_arch"),
    };
    env::var_os(format!("CARGO_FEATURE_{name}_{value}").to_uppercase()).is_some()
        && processor == cfg("target_arch")
        && (["none", "uefi"].contains(&cfg("target_os").as_str())
            || cfg("percpu_backend") == "bare_metal")
}

/// The 95 of Rust 1.95. A compiler that does not say counts as new.
fn compiler_minor() -> u32 {
    let version = || {
        let output = Command::new(env::var_os("RUSTC")?).arg("--version").output().ok()?;
        String::from_utf8(output.stdout).ok()?.split('.').nth(1)?.parse().ok()
    };
    version().unwrap_or(u32::MAX)
}
