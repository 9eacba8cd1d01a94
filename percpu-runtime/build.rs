//! Chooses the backend from the target and the user's settings, and names the choices as `cfg`s.

use std::env;
use std::process::Command;

fn main() {
    let (os, processor) = (cfg("target_os"), cfg("target_arch"));
    let mut settings = Settings::read();
    let is_freestanding = os == "none" || os == "uefi";
    // A feature reaches every build of a workspace, so it never turns a process into a kernel.
    let may_be_bare_metal = has_flag("backend", "bare_metal") || cfg("target_family").is_empty();
    let forces_fallback = settings.take("backend", "fallback", true);
    let forces_hosted = settings.take("backend", "hosted", true) || forces_fallback;
    let bare_metal = settings.take("backend", "bare_metal", may_be_bare_metal && !forces_hosted)
        || (is_freestanding && !forces_hosted);
    let fallback = !bare_metal && (forces_fallback || !has_sections());

    // Each setting is taken only where it has an effect. The ones that are left are reported.
    let sanitisers = cfg("sanitize");
    let forbids_assembly = has_flag("arch", "kernel");
    let may_have_assembly = !settings.take("arch", "kernel", bare_metal || forbids_assembly)
        && cfg("target_pointer_width") == "64"
        && cfg("target_endian") == "little"
        && !fallback
        // These two cannot see what assembly reads and writes.
        && !sanitisers.contains("thread")
        && !sanitisers.contains("memory");
    let is_native = |name: &str| bare_metal && may_have_assembly && processor == name;
    let base_is_kernels = settings.take("base", "kernel", bare_metal);
    let x86_64_kernel = bare_metal && processor == "x86_64";
    let base_is_area = settings.take("base", "area", x86_64_kernel && !base_is_kernels);
    let base_in_gp = settings.take("base", "gp", is_native("riscv64"));
    let base_in_r21 = settings.take("base", "r21", is_native("loongarch64"));
    let el2 = settings.take("arch", "el2", is_native("aarch64"));
    let machine_mode = settings.take("arch", "machine", is_native("riscv64"));
    let mut is_kernels =
        |name| settings.take(name, "kernel", bare_metal || has_flag(name, "kernel"));
    let (kernel_preempt, kernel_mask) = (is_kernels("preempt"), is_kernels("mask"));
    settings.report_ignored();

    let has_assembly = may_have_assembly
        && match processor.as_str() {
            "x86_64" | "aarch64" | "riscv64" => true,
            // A kernel that implements `Architecture` may have its own use for the register.
            "loongarch64" => base_in_r21 || base_is_kernels,
            _ => false,
        };
    let has_rseq = !bare_metal && has_assembly && os == "linux";
    let has_compare_and_swap = cfg("target_has_atomic").split(',').any(|width| width == "ptr");
    let linker_keeps_used = compiler_minor() >= 90;
    // Other C libraries may emulate thread-local storage.
    let has_elf_tls = has_rseq && ["gnu", "musl"].contains(&cfg("target_env").as_str());
    let is_elf = os != "windows" && cfg("target_vendor") != "apple";

    for (name, holds) in [
        ("bare_metal", bare_metal),
        ("fallback", fallback),
        ("elf_process", !bare_metal && !fallback && is_elf),
        ("has_asm_macro", has_stable_assembly() && env::var_os("CARGO_CFG_MIRI").is_none()),
        ("has_heap", !bare_metal || env::var_os("CARGO_FEATURE_ALLOC").is_some()),
        ("has_leak_checker", sanitisers.contains("leak") || sanitisers.contains("address")),
        ("may_read_padding", !bare_metal && !fallback && !sanitisers.contains("memory")),
        ("has_rseq", has_rseq),
        ("has_tls_descriptors", has_elf_tls && processor != "riscv64"),
        ("x86_64_assembly", has_assembly && processor == "x86_64"),
        ("native_kernel", bare_metal && has_assembly),
        ("kernel_arch", bare_metal && !has_assembly),
        ("riscv_kernel", bare_metal && processor.starts_with("riscv")),
        ("kernel_preempt", kernel_preempt),
        ("kernel_mask", kernel_mask),
        ("el2", el2),
        ("machine_mode", machine_mode),
        ("base_in_gp", base_in_gp),
        ("base_is_kernels", base_is_kernels),
        ("reserves_gp", base_in_gp && !base_is_kernels),
        // A small core's statics lie among all other data, so an area cannot mirror them.
        ("arranged", base_is_area || base_is_kernels || (bare_metal && !has_compare_and_swap)),
        ("linker_keeps_used", linker_keeps_used),
        ("uses_linkme", bare_metal && is_freestanding && has_compare_and_swap && linker_keeps_used),
        ("exports_generics", !["2", "3"].contains(&&*env::var("OPT_LEVEL").unwrap_or_default())),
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
    // Miri's driver is also the compiler that cargo asks for the target's `cfg`s.
    is_known && has_stable_assembly() && env::var_os("CARGO_CFG_MIRI").is_none()
}

fn has_stable_assembly() -> bool {
    match cfg("target_arch").as_str() {
        "x86" | "x86_64" | "arm" | "aarch64" | "arm64ec" => true,
        "riscv32" | "riscv64" | "loongarch64" | "s390x" => true,
        "powerpc" | "powerpc64" => compiler_minor() >= 95,
        _ => false,
    }
}

fn cfg(name: &str) -> String {
    env::var(format!("CARGO_CFG_{}", name.to_uppercase())).unwrap_or_default()
}

fn has_flag(name: &str, value: &str) -> bool {
    cfg(&format!("percpu_{name}")).split(',').any(|given| given == value)
}

/// The settings that were asked for, each by `--cfg percpu_NAME="value"` or by the feature
/// `NAME-value`, and that nothing has taken yet.
struct Settings(Vec<(&'static str, &'static str)>);

impl Settings {
    const VALID: [(&str, &[&str]); 5] = [
        ("backend", &["bare_metal", "hosted", "fallback"]),
        ("arch", &["kernel", "el2", "machine"]),
        ("base", &["kernel", "area", "gp", "r21"]),
        ("preempt", &["kernel"]),
        ("mask", &["kernel"]),
    ];

    /// An unknown value fails the build.
    fn read() -> Self {
        let mut asked = Vec::new();
        for (name, valid) in Self::VALID {
            let flags = env::var(format!("CARGO_CFG_PERCPU_{}", name.to_uppercase()));
            for flag in flags.iter().flat_map(|flags| flags.split(',')) {
                if !valid.contains(&flag) {
                    println!(
                        "cargo::error=unknown value {flag:?} for `--cfg percpu_{name}`; \
                         use one of {valid:?}"
                    );
                }
            }
            let has_feature = |value| {
                env::var_os(format!("CARGO_FEATURE_{name}_{value}").to_uppercase()).is_some()
            };
            let values = valid.iter().filter(|&value| has_flag(name, value) || has_feature(value));
            asked.extend(values.map(|&value| (name, value)));
        }
        Self(asked)
    }

    /// Whether this setting was asked for and `applies`.
    fn take(&mut self, name: &str, value: &str, applies: bool) -> bool {
        self.0.extract_if(.., |&mut asked| applies && asked == (name, value)).count() > 0
    }

    /// It is no error, so that one list of features can serve a kernel on each processor.
    ///
    /// Cargo hides the warnings of a published crate, so `register_kernel!` repeats this one.
    fn report_ignored(self) {
        let names: Vec<_> =
            self.0.iter().map(|(name, value)| format!("percpu_{name}={value}")).collect();
        let mut message = String::new();
        if !names.is_empty() {
            message = format!(
                "no effect on this target, or beside the other settings: {}; \
                 give each flag or feature only to the builds that need it",
                names.join(", ")
            );
            println!("cargo::warning={message}");
        }
        println!("cargo::rustc-env=PERCPU_IGNORED_SETTINGS={message}");
    }
}

/// The 95 of Rust 1.95. A compiler that does not say counts as new.
fn compiler_minor() -> u32 {
    let version = || {
        let output = Command::new(env::var_os("RUSTC")?).arg("--version").output().ok()?;
        String::from_utf8(output.stdout).ok()?.split('.').nth(1)?.parse().ok()
    };
    version().unwrap_or(u32::MAX)
}
