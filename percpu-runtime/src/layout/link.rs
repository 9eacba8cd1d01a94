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
    ($($item:path),+) => {
        $(
            #[cfg(elf_process)]
            core::arch::global_asm!(".protected {}", sym $item);
        )+
        // The module's label, for the anchor's list.
        #[cfg(elf_process)]
        core::arch::global_asm!(
            concat!(".ifndef \"", module_path!(), "\""),
            concat!(".weak \"", module_path!(), "\""),
            concat!(".hidden \"", module_path!(), "\""),
            concat!(".pushsection .rodata\n\"", module_path!(), "\":\n.popsection"),
            ".endif",
        );
    };
}

/// Each copy of the library in a program has its own, and knows its variables by the address.
pub(crate) static THIS_RUNTIME: AtomicU8 = AtomicU8::new(0);
protect!(THIS_RUNTIME);

/// Notes that the calling crate has code that makes or uses this runtime's addresses. It emits no
/// instruction. The runtime's own functions must not contain it, or users would share their note.
///
/// It comes after the load of the published offsets, which the compiler would otherwise keep in a loop.
#[inline(always)]
pub(crate) fn note_user() {
    note::<false>();
}

/// As [`note_user`], for code that makes a box.
#[cfg(has_heap)]
#[inline(always)]
pub(crate) fn note_maker_of_boxes() {
    note::<true>();
}

#[inline(always)]
fn note<const MAKES_BOXES: bool>() {
    // SAFETY: it assembles to nothing.
    #[cfg(elf_process)]
    unsafe {
        core::arch::asm!("/* {} */", sym users::runtime::<MAKES_BOXES>, options(nomem, nostack, preserves_flags));
    }
}

/// A section that has a function of each crate that uses the runtime.
#[cfg(elf_process)]
pub(crate) mod users {
    use core::ptr;

    use super::{AtomicU8, THIS_RUNTIME};

    type Entry = Option<extern "C" fn() -> &'static AtomicU8>;

    /// What the function of a crate that makes boxes gives in place of [`THIS_RUNTIME`].
    static WITH_BOXES: AtomicU8 = AtomicU8::new(0);
    protect!(WITH_BOXES);

    macro_rules! enter {
        ($entry:literal $($operand:tt)*) => {
            core::arch::asm!(
                ".pushsection set_percpu_users, \"awR\"",
                ".balign {size}",
                concat!(".dc.a ", $entry),
                ".popsection"
                $($operand)*,
                size = const size_of::<Entry>(),
                options(nomem, nostack, preserves_flags),
            )
        };
    }

    /// However it optimises, the compiler exports an instance of this from the crate that needs
    /// one. So the loader merges the instance exactly when it merges the rest of that crate.
    #[inline(never)]
    pub(super) extern "C" fn runtime<const MAKES_BOXES: bool>() -> &'static AtomicU8 {
        // SAFETY: it only adds this function to the section.
        unsafe { enter!("{}", sym runtime::<MAKES_BOXES>) };
        if MAKES_BOXES { &WITH_BOXES } else { &THIS_RUNTIME }
    }

    /// Whether the code of some crate in this object leads to another object's runtime.
    pub(crate) fn any_is_merged() -> bool {
        any_gives(|runtime| !ptr::eq(runtime, &THIS_RUNTIME) && !ptr::eq(runtime, &WITH_BOXES))
    }

    /// Whether some crate in this object has code that makes a box.
    #[cfg(has_rseq)]
    pub(crate) fn any_makes_boxes() -> bool {
        any_gives(|runtime| ptr::eq(runtime, &WITH_BOXES))
    }

    fn any_gives(is_wanted: fn(&AtomicU8) -> bool) -> bool {
        unsafe extern "C" {
            static __start_set_percpu_users: Entry;
            static __stop_set_percpu_users: Entry;
        }
        // SAFETY: it only adds an empty entry, so that the section exists.
        unsafe { enter!("0") };
        let start = (&raw const __start_set_percpu_users).expose_provenance();
        (start..(&raw const __stop_set_percpu_users).addr()).step_by(size_of::<Entry>()).any(|at| {
            // SAFETY: each word of the section is an entry, which nothing writes after loading.
            let entry = unsafe { ptr::with_exposed_provenance::<Entry>(at).read_volatile() };
            entry.is_some_and(|runtime| is_wanted(runtime()))
        })
    }
}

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

    // A shared object that comes before an archive in a link offers the runtime too, and the linker
    // would take a part of it from each. No object offers these labels, so whoever needs the anchor
    // gets each of these modules from the archive.
    #[cfg(elf_process)]
    macro_rules! link_with {
        ($($module:literal),+) => {
            core::arch::global_asm!($(concat!(".hidden \"percpu_runtime::", $module, "\"")),+);
        };
    }

    #[cfg(elf_process)]
    link_with!(
        "extras::boxes::heap",
        "extras::boxes::slot",
        "extras::lazy",
        "kernel::cross_calls",
        "layout::area",
        "layout::link",
        "layout::table",
        "layout::template",
        "process::areas",
        "process::choice",
        "process::current_cpu",
        "process::guard",
        "process::startup",
        "process::thread",
        "process::visit"
    );
    #[cfg(has_rseq)]
    link_with!("process::rseq", "process::tls");
    #[cfg(all(elf_process, not(any(target_os = "linux", target_os = "android"))))]
    link_with!("process::os::cpus");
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
