//! Makes it a link error to declare a variable that the runtime would not see.
//!
//! The registry covers one executable or shared object. With Rust `dylib`s, a declaration could
//! land in a different one from the runtime, and its copies would lie outside every area. So each
//! descriptor refers to a symbol that no shared object exports, and whose name explains the error.

/// A kernel is one image, and the fallback needs no registry.
#[cfg(any(bare_metal, fallback))]
pub(super) const ANCHOR: *const u8 = core::ptr::null();
#[cfg(not(any(bare_metal, fallback)))]
pub(super) const ANCHOR: *const u8 = &raw const symbol::ANCHOR;

#[cfg(not(any(bare_metal, fallback)))]
mod symbol {
    unsafe extern "C" {
        #[link_name = "percpu_variables_must_be_linked_into_the_same_binary_as_percpu_runtime\
                       _unless_built_with_cfg_percpu_backend_fallback"]
        pub(super) static ANCHOR: u8;
    }

    // Rust lists only the symbols that it knows in a `dylib`'s exports. Each copy of the library
    // defines this one, so the linker is told to merge them.
    macro_rules! define {
        ($($start:literal),+) => {
            core::arch::global_asm!($($start,)+ "{0}: .byte 0", ".text", sym ANCHOR);
        };
    }

    #[cfg(target_vendor = "apple")]
    define!(".data", ".globl {0}", ".weak_definition {0}");
    #[cfg(windows)]
    define!(".section .rdata$percpu, \"dr\", discard, {0}", ".globl {0}");
    #[cfg(not(any(target_vendor = "apple", windows)))]
    define!(".data", ".weak {0}");
}
