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
