//! Links with the script that ArceOS generates.

use std::env;

fn main() {
    let platform = match env::var("CARGO_CFG_TARGET_ARCH").as_deref() {
        Ok("x86_64") => "x86-pc",
        Ok("aarch64") => "aarch64-qemu-virt",
        Ok("riscv64") => "riscv64-qemu-virt",
        _ => return println!("cargo::error=build this with `cargo xtask arceos ARCHITECTURE`"),
    };
    let out = env::var("OUT_DIR").expect("cargo sets it");
    println!("cargo::rustc-link-arg=-T{out}/../../../linker_{platform}.lds");
    println!("cargo::rustc-link-arg=-no-pie");
    println!("cargo::rustc-link-arg=-znostart-stop-gc");
}
