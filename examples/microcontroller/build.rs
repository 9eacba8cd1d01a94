//! Describes the board's memory to the start-up crate's linker script.

use std::{env, fs};

/// The micro:bit's memory. The LM3S6965 has the same, and more RAM after it.
const CORTEX_M: &str =
    "MEMORY { FLASH : ORIGIN = 0, LENGTH = 256K  RAM : ORIGIN = 0x20000000, LENGTH = 16K }\n";

/// What the manual asks of a chip that has compare-and-swap and runs from flash.
const SECTIONS_IN_FLASH: &str = include_str!("flash.x");

/// No chip needs this. It checks that a script may discard what the manual does not ask for.
const DISCARDS: &str = "SECTIONS { /DISCARD/ : { *(linkm2_*) } } INSERT AFTER .rodata;\n";

fn main() {
    let out = env::var("OUT_DIR").expect("cargo sets it");
    let memory = if env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "arm") {
        let has_compare_and_swap = env::var("CARGO_CFG_TARGET_HAS_ATOMIC").is_ok();
        if has_compare_and_swap {
            [CORTEX_M, SECTIONS_IN_FLASH, DISCARDS].concat()
        } else {
            CORTEX_M.to_owned()
        }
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
