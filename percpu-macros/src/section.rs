//! The template section's name in each object format.

use proc_macro2::TokenStream;
use quote::quote;

/// The attributes that place a static in the template.
///
/// The ELF name does not start with `.data`, or linkers would scatter the variables among all
/// other data and each area would span it.
pub(crate) fn attributes() -> TokenStream {
    quote! {
        #[cfg_attr(target_vendor = "apple", unsafe(link_section = "__DATA,__percpu"))]
        #[cfg_attr(any(windows, target_os = "uefi"), unsafe(link_section = ".percpu"))]
        #[cfg_attr(
            not(any(target_vendor = "apple", windows, target_os = "uefi")),
            unsafe(link_section = "percpu_template")
        )]
    }
}

/// A static that keeps the registry entry `entry` in the program for as long as its variable is.
///
/// MinGW's linker collects the `#[used]` statics of an executable's own crate. It keeps or drops
/// an object's whole template section, so a pointer beside the variable holds the entry.
pub(crate) fn keeper(entry: &TokenStream) -> TokenStream {
    quote! {
        #[cfg(all(windows, target_env = "gnu"))]
        #[used]
        #[unsafe(link_section = ".percpu")]
        static __PERCPU_KEEPER: ::core::sync::atomic::AtomicPtr<()> =
            ::core::sync::atomic::AtomicPtr::new(&raw const #entry as *mut ());
    }
}
