//! The targets that are named in more than one place. `machine.rs` has those of the kernels.

pub const HOST: &str = "x86_64-unknown-linux-gnu";
pub const MUSL: &str = "x86_64-unknown-linux-musl";
pub const MSVC: &str = "x86_64-pc-windows-msvc";
/// By default its programs are for macOS 10.12.
pub const OLD_MACOS: &str = "x86_64-apple-darwin";
pub const WASM: [&str; 2] = ["wasm32-unknown-unknown", "wasm32-wasip1"];

/// Only the last has compare-and-swap.
pub const MICROCONTROLLERS: [&str; 3] =
    ["thumbv6m-none-eabi", "riscv32imc-unknown-none-elf", "thumbv7m-none-eabi"];

/// The hosted targets that are not built in the usual checks. Those that are get linted then.
pub const CHECKED: [&str; 6] = [
    "riscv64gc-unknown-linux-gnu",
    MSVC,
    "aarch64-apple-darwin",
    "x86_64-unknown-freebsd",
    "x86_64-unknown-redox",
    "x86_64-unknown-netbsd",
];

/// It stands for the processors that the library has no assembly for. It has no 64-bit atomics.
pub const OTHER_PROCESSOR: &str = "riscv32imac-unknown-none-elf";

/// The oldest compiler that the library supports.
pub const OLDEST_RUST: &str = "1.87.0";

pub const STATIC: &str = "-C target-feature=+crt-static";
pub const FALLBACK: &str = r#"--cfg percpu_backend="fallback""#;
