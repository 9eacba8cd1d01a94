//! `#[def_percpu]`, as a `#[per_cpu]` static behind a `percpu::Variable`.

use proc_macro::TokenStream;
use quote::{ToTokens, quote};
use syn::{ItemStatic, parse_macro_input};

/// ArceOS's crate gives `read_current` to the types that are spelt so.
const WORDS: [&str; 6] = ["bool", "u8", "u16", "u32", "u64", "usize"];

#[proc_macro_attribute]
pub fn def_percpu(_: TokenStream, item: TokenStream) -> TokenStream {
    let ItemStatic { mut attrs, vis, ident, ty, expr, .. } = parse_macro_input!(item);
    let (stored, init) = if WORDS.contains(&ty.to_token_stream().to_string().as_str()) {
        (quote!(::percpu::runtime::Local<#ty>), quote!(::percpu::runtime::Local::new(#expr)))
    } else {
        (quote!(#ty), quote!(#expr))
    };

    // Entry code takes the symbol of an unmangled variable for its offset. ArceOS links `.percpu`
    // at 0, so a placeholder there has such a symbol, and the variable asks for the same offset.
    let is_unmangled = |attr: &mut syn::Attribute| {
        let text = attr.meta.to_token_stream().to_string().replace(' ', "");
        text == "no_mangle" || text == "unsafe(no_mangle)"
    };
    let symbol = format!("__PERCPU_{ident}");
    let (placeholder, offset) = match attrs.extract_if(.., is_unmangled).count() {
        0 => Default::default(),
        _ => (
            quote! {
                #[unsafe(export_name = #symbol)]
                #[unsafe(link_section = ".percpu")]
                static __PLACEHOLDER: ::percpu::Placeholder<{ ::core::mem::size_of::<#ty>() }> =
                    ::percpu::Placeholder::NEW;
            },
            quote!(offset = &raw const __PLACEHOLDER),
        ),
    };

    // A constant, so that a caller in any crate reaches the static with no pointer to load.
    quote! {
        #(#attrs)*
        #vis const #ident: ::percpu::Variable<#ty, #stored> = {
            #placeholder
            #[::percpu::runtime::per_cpu(crate = ::percpu::runtime, #offset)]
            static #ident: #stored = #init;
            unsafe { ::percpu::Variable::new(&raw const #ident) }
        };
    }
    .into()
}
