//! Makes it a link error to declare a variable that the runtime would not see.
//!
//! The registry covers one executable or shared object. With Rust `dylib`s, a declaration could
//! land in a different one from the runtime, and its copies would lie outside every area. So each
//! descriptor refers to a symbol that no shared object exports, and whose name explains the error.

cfg_select! {
    // A kernel is one image, and may be built for a processor without stable assembly.
    bare_metal => {
        pub(super) const ANCHOR: *const u8 = core::ptr::null();
    }
    _ => {
        unsafe extern "C" {
            static percpu_variables_must_be_linked_into_the_same_binary_as_percpu_runtime: u8;
        }

        // Rust lists only the symbols that it knows in a `dylib`'s exports.
        core::arch::global_asm!(
            ".data",
            ".globl {anchor}",
            "{anchor}: .byte 0",
            ".text",
            anchor = sym percpu_variables_must_be_linked_into_the_same_binary_as_percpu_runtime,
        );

        pub(super) const ANCHOR: *const u8 =
            &raw const percpu_variables_must_be_linked_into_the_same_binary_as_percpu_runtime;
    }
}
