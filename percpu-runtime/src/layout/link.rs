//! Keeps a copy of the library, and the variables that it serves, in one executable or shared
//! object. A variable that the runtime does not know would have copies outside every area.
//!
//! Two things could break that:
//!
//! - With Rust `dylib`s, a declaration can land in another object than the runtime. So each
//!   descriptor refers to [`ANCHOR`], which no object exports, and that is a link error.
//! - The dynamic loader merges equal symbols of two objects that both export them. `protect!`
//!   exempts the runtime's. `process/os/loader.rs` refuses an object where that is not enough.

use crate::word::atomic::AtomicU8;

/// Makes this object's uses of each static or function reach this object's own.
///
/// It is for each one that has state, or leads to some, and that another crate's code can name,
/// as through an inline function. An inline or generic function is that crate's own, and needs none.
/// `cargo xtask link` finds any that was missed.
macro_rules! protect {
    ($($item:path),+) => {$(
        #[cfg(elf_process)]
        core::arch::global_asm!(".protected {}", sym $item);
    )+};
}

/// Each copy of the library in a program has its own, and knows its variables by the address.
pub(crate) static THIS_RUNTIME: AtomicU8 = AtomicU8::new(0);
protect!(THIS_RUNTIME);

/// A kernel is one image, and the fallback needs no registry.
#[cfg(any(bare_metal, fallback))]
pub(super) const ANCHOR: *const u8 = core::ptr::null();
#[cfg(not(any(bare_metal, fallback)))]
pub(super) const ANCHOR: *const u8 = &raw const anchor::SYMBOL;

#[cfg(not(any(bare_metal, fallback)))]
mod anchor {
    unsafe extern "C" {
        // The name is the message of the link error.
        #[link_name = "percpu_variables_must_be_linked_into_the_same_binary_as_percpu_runtime\
                       _unless_built_with_cfg_percpu_backend_fallback"]
        pub(super) static SYMBOL: u8;
    }

    // Rust lists only the symbols that it knows in a `dylib`'s exports. Each copy of the library
    // defines this one, so the linker is told to merge them.
    macro_rules! define {
        ($($start:literal),+) => {
            core::arch::global_asm!($($start,)+ "{0}: .byte 0", ".text", sym SYMBOL);
        };
    }

    #[cfg(target_vendor = "apple")]
    define!(".data", ".globl {0}", ".weak_definition {0}");
    #[cfg(windows)]
    define!(".section .rdata$percpu, \"dr\", discard, {0}", ".globl {0}");
    #[cfg(elf_process)]
    define!(".data", ".weak {0}", ".hidden {0}");
}

/// Has the assembler print a warning, if `$holds`, as the crate that instantiates this is compiled.
///
/// Unlike a lint, it fails no build that denies warnings.
macro_rules! warn_in_build {
    ($holds:expr, $message:expr) => {
        // SAFETY: it assembles to nothing.
        #[cfg(has_asm_macro)]
        unsafe {
            core::arch::asm!(
                concat!(".if {}\n.warning \"percpu-runtime: ", $message, "\"\n.endif"),
                const $holds as u8,
                options(nomem, nostack, preserves_flags),
            );
        }
    };
}
