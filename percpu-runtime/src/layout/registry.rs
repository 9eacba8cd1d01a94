//! The linker's two sections: the template, and the registry, which has a pointer to each
//! descriptor. Copies of the library in one program share both.
//!
//! A kernel's registry is a `linkme` slice. docs/design.md gives the cases that linkme cannot
//! serve. Either way, a module here gives the macro `__percpu_register!` and the section's `bounds`.

use core::ptr;

#[cfg(uses_linkme)]
pub use by_linkme::PERCPU_VARIABLES;
#[cfg(uses_linkme)]
pub(crate) use by_linkme::bounds;
#[cfg(not(uses_linkme))]
pub(crate) use by_section::bounds;

use super::descriptor::Variable;
use super::link::THIS_RUNTIME;
use crate::word::atomic::AtomicU8;

/// Puts a static in the template.
///
/// The ELF name does not start with `.data`, or linkers would scatter the variables among all
/// other data and each area would span it. A core without compare-and-swap is the exception: it
/// starts from flash, and its start-up code loads only `.data`. Its statics are arranged instead.
#[doc(hidden)]
#[macro_export]
macro_rules! __percpu_in_template {
    ($($item:tt)+) => {
        #[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__percpu"))]
        #[cfg_attr(any(windows, target_os = "uefi"), unsafe(link_section = ".percpu"))]
        #[cfg_attr(
            all(
                target_has_atomic = "ptr",
                not(any(target_vendor = "apple", windows, target_os = "uefi")),
            ),
            unsafe(link_section = "percpu_template")
        )]
        #[cfg_attr(not(target_has_atomic = "ptr"), unsafe(link_section = ".data.percpu"))]
        $($item)+
    };
}

/// Each descriptor in the registry, whichever copy of the library it belongs to.
#[inline]
pub(crate) fn entries() -> impl Iterator<Item = *const Variable> + Clone {
    bounds().step_by(size_of::<usize>()).filter_map(|entry| {
        // SAFETY: each word of the section is an entry, which nothing writes, or zeros that a linker
        // has added. The read is volatile, as the compiler does not know the section as one object.
        let entry =
            unsafe { ptr::with_exposed_provenance::<*const Variable>(entry).read_volatile() };
        (!entry.is_null()).then_some(entry)
    })
}

/// Each variable of this copy of the library, the runtime's own included, in the linker's order.
#[inline]
pub(crate) fn variables() -> impl Iterator<Item = &'static Variable> + Clone {
    // SAFETY: a descriptor of any release starts with its runtime, and one of ours has our layout.
    entries().filter_map(|entry| unsafe {
        ptr::eq(*entry.cast::<*const AtomicU8>(), &THIS_RUNTIME).then(|| &*entry)
    })
}

#[cfg(uses_linkme)]
mod by_linkme {
    use core::ops::Range;

    use super::Variable;

    /// Kernels' linker scripts name its section, `linkme_PERCPU_VARIABLES`.
    #[linkme::distributed_slice]
    pub static PERCPU_VARIABLES: [&'static Variable];

    // linkme finds a second slice of this name by the bounds of a further section. A kernel has one,
    // and its script may discard the sections that it does not name, so these stand for the bounds.
    #[cfg(all(has_asm_macro, target_os = "none"))]
    core::arch::global_asm!(
        ".weak __start_linkm2_PERCPU_VARIABLES, __stop_linkm2_PERCPU_VARIABLES",
        ".pushsection .rodata",
        ".balign 8",
        "__start_linkm2_PERCPU_VARIABLES:",
        "__stop_linkm2_PERCPU_VARIABLES:",
        ".popsection",
    );

    /// Declares a descriptor, and enters it in the registry.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __percpu_register {
        ($name:ident = $descriptor:expr) => {
            static $name: $crate::Variable = $descriptor;

            #[$crate::__private::linkme::distributed_slice($crate::__private::PERCPU_VARIABLES)]
            #[linkme(crate = $crate::__private::linkme)]
            static __PERCPU_ENTRY: &$crate::Variable = &$name;
        };
    }

    #[inline]
    pub(crate) fn bounds() -> Range<usize> {
        let entries = PERCPU_VARIABLES.as_ptr_range();
        entries.start.expose_provenance()..entries.end.addr()
    }
}

#[cfg(not(uses_linkme))]
mod by_section {
    use core::ops::Range;

    /// Declares a descriptor, and enters it in the registry.
    ///
    /// The entry is mutable only to make its section writable in each object. Otherwise that depends on
    /// the relocation model, and mold splits a section whose parts differ, hiding some of the entries.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __percpu_register {
        ($name:ident = $descriptor:expr) => {
            static $name: $crate::Variable = $descriptor;

            #[cfg(target_has_atomic = "ptr")]
            #[used]
            #[unsafe(link_section = $crate::__percpu_registry!())]
            static mut __PERCPU_ENTRY: &$crate::Variable = &$name;

            // A section that is not writable stays in flash, and needs no loading.
            #[cfg(not(target_has_atomic = "ptr"))]
            #[used]
            #[unsafe(link_section = $crate::__percpu_registry!())]
            static __PERCPU_ENTRY: &$crate::Variable = &$name;

            // MinGW's linker collects the `#[used]` statics of an executable's own crate. It keeps or
            // drops an object's whole template section, so a pointer there holds the entry.
            #[cfg(all(windows, target_env = "gnu"))]
            #[used]
            #[unsafe(link_section = ".percpu")]
            static mut __PERCPU_KEEPER: *const &$crate::Variable = &raw const __PERCPU_ENTRY;
        };
    }

    #[cfg(target_vendor = "apple")]
    mod format {
        #[doc(hidden)]
        #[macro_export]
        macro_rules! __percpu_registry {
            () => {
                "__DATA,__percpu_list,regular,no_dead_strip"
            };
        }

        unsafe extern "C" {
            #[link_name = "\x01section$start$__DATA$__percpu_list"]
            pub(super) static START: usize;
            #[link_name = "\x01section$end$__DATA$__percpu_list"]
            pub(super) static END: usize;
        }
    }

    /// The linker sorts the parts of a section by what follows the `$`.
    #[cfg(any(windows, target_os = "uefi"))]
    mod format {
        #[doc(hidden)]
        #[macro_export]
        macro_rules! __percpu_registry {
            () => {
                ".percpul$b"
            };
        }

        #[unsafe(link_section = ".percpul$a")]
        pub(super) static mut START: usize = 0;
        #[unsafe(link_section = ".percpul$c")]
        pub(super) static mut END: usize = 0;
    }

    #[cfg(not(any(target_vendor = "apple", windows, target_os = "uefi")))]
    #[macro_use]
    mod format {
        /// Kernels' linker scripts name this one, as they do linkme's.
        #[cfg(all(bare_metal, linker_keeps_used))]
        #[doc(hidden)]
        #[macro_export]
        macro_rules! __percpu_registry {
            () => {
                "linkme_PERCPU_VARIABLES"
            };
        }

        /// illumos makes boundary symbols only for a name with this prefix.
        #[cfg(any(all(not(bare_metal), linker_keeps_used), target_os = "illumos"))]
        #[doc(hidden)]
        #[macro_export]
        macro_rules! __percpu_registry {
            () => {
                "set_percpu_variables"
            };
        }

        /// Older compilers do not tell the linker about `#[used]`. lld then keeps a section that only
        /// its boundary symbols name if it has this prefix, and other linkers always do.
        #[cfg(not(any(linker_keeps_used, target_os = "illumos")))]
        #[doc(hidden)]
        #[macro_export]
        macro_rules! __percpu_registry {
            () => {
                "__libc_percpu_variables"
            };
        }

        unsafe extern "C" {
            #[link_name = concat!("__start_", __percpu_registry!())]
            pub(super) static START: usize;
            #[link_name = concat!("__stop_", __percpu_registry!())]
            pub(super) static END: usize;
        }
    }

    #[inline]
    pub(crate) fn bounds() -> Range<usize> {
        (&raw const format::START).expose_provenance()..(&raw const format::END).addr()
    }
}
