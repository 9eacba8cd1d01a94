//! Describes the board's memory to the start-up crate's linker script.

use std::{env, fs};

const MICROBIT: &str =
    "MEMORY { FLASH : ORIGIN = 0, LENGTH = 256K  RAM : ORIGIN = 0x20000000, LENGTH = 16K }";

fn main() {
    let out = env::var("OUT_DIR").expect("cargo sets it");
    let memory = if env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "arm") {
        MICROBIT.to_owned()
    } else {
        println!("cargo::rustc-link-arg=-Tmemory.x");
        let aliases = ["TEXT", "RODATA", "DATA", "BSS", "HEAP", "STACK"]
            .map(|region| format!("REGION_ALIAS(\"REGION_{region}\", RAM);\n"));
        format!("MEMORY {{ RAM : ORIGIN = 0x80000000, LENGTH = 1M }}\n{}", aliases.concat())
    };
    fs::write(format!("{out}/memory.x"), memory).expect("the folder is writable");
    println!("cargo::rustc-link-search={out}");
    println!("cargo::rustc-link-arg=-Tlink.x");
}
