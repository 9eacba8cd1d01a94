//! Links the kernel at the address where QEMU loads it.

use std::env;

fn main() {
    let is_machine_mode = env::var("CARGO_CFG_PERCPU_ARCH").is_ok_and(|arch| arch == "machine");
    let address = match env::var("CARGO_CFG_TARGET_ARCH").as_deref() {
        Ok("x86_64") => "0x100000",
        Ok("aarch64") => "0x40080000",
        Ok("riscv64") if is_machine_mode => "0x80000000",
        Ok("riscv64") => "0x80200000",
        Ok("loongarch64") => "0x200000",
        _ => return println!("cargo::error=build this with `cargo xtask kernel ARCHITECTURE`"),
    };
    // The source then has one name for the setting, whether a feature or a flag gave it.
    if env::var_os("CARGO_FEATURE_BASE_KERNEL").is_some() {
        println!(r#"cargo::rustc-cfg=percpu_base="kernel""#);
    }
    println!("cargo::rustc-link-arg=--defsym=LOAD_ADDRESS={address}");
    println!("cargo::rustc-link-arg=--no-pie");
    println!("cargo::rustc-link-arg=-T{}/link.ld", env!("CARGO_MANIFEST_DIR"));
    println!("cargo::rerun-if-changed=link.ld");
}
