//! The one expansion of a declaration. All logic lives in the runtime's generic types.

use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::parse::{ParseStream, Parser};
use syn::{Error, Path, Token, Type};

use crate::declaration::{Declaration, Input};
use crate::options::{Alignment, Options};

/// Expands `#[per_cpu(arguments)] item`.
pub(crate) fn attribute(arguments: TokenStream, item: TokenStream) -> TokenStream {
    match syn::parse2(item) {
        Ok(input) => one(input, arguments, &quote!(::percpu_runtime)),
        Err(error) => error.into_compile_error(),
    }
}

/// Expands `runtime; item item ...`.
pub(crate) fn list(tokens: TokenStream) -> TokenStream {
    let mut output = TokenStream::new();
    let parser = |input: ParseStream| {
        let runtime = Path::parse_mod_style(input)?.into_token_stream();
        input.parse::<Token![;]>()?;
        while !input.is_empty() {
            output.extend(match input.parse()? {
                Input::Declaration(declaration) if has_cfg_attr(&declaration) => {
                    through_attribute(&declaration, &runtime)
                }
                input => one(input, TokenStream::new(), &runtime),
            });
        }
        Ok(())
    };
    if let Err(error) = parser.parse2(tokens) {
        output.extend(error.into_compile_error());
    }
    output
}

fn has_cfg_attr(declaration: &Declaration) -> bool {
    declaration.attrs.iter().any(|attr| attr.path().is_ident("cfg_attr"))
}

/// Hands a declaration to `#[per_cpu]`. The compiler resolves `cfg_attr` on the way, which may
/// uncover options or a `link_section`.
fn through_attribute(declaration: &Declaration, runtime: &TokenStream) -> TokenStream {
    let Declaration { attrs, vis, keyword, mutability, name, ty, init, semicolon } = declaration;
    let ty = ty.iter();
    let equals = (!init.is_empty()).then(<Token![=]>::default);
    quote! {
        #[#runtime::per_cpu(crate = #runtime)]
        #(#attrs)*
        #vis #keyword #mutability #name #(: #ty)* #equals #init #semicolon
    }
}

fn one(input: Input, arguments: TokenStream, default_runtime: &TokenStream) -> TokenStream {
    let mut declaration = match input {
        Input::Declaration(declaration) => declaration,
        Input::Other(item, error) => {
            let error = error.into_compile_error();
            return quote!(#error #item);
        }
    };
    let mut options = Options::default();
    let parsed = options.extend(arguments);
    let checked = declaration.check(&mut options).cloned();
    match parsed.and(checked) {
        Ok(ty) => {
            let runtime = options.runtime.as_ref().map(ToTokens::to_token_stream);
            variable(&declaration, &ty, &options, runtime.as_ref().unwrap_or(default_runtime))
        }
        Err(error) => placeholder(&declaration, error),
    }
}

fn variable(
    declaration: &Declaration,
    ty: &Type,
    options: &Options,
    runtime: &TokenStream,
) -> TokenStream {
    let Declaration { attrs, vis, keyword, name, init, semicolon, .. } = declaration;
    let offset = options.offset.iter();
    let label = name.unraw().to_string();
    let alignment = match options.alignment {
        None => quote!(()),
        Some(Alignment::CacheLine) => quote!(#runtime::storage::CacheLine),
        Some(Alignment::Page) => quote!(#runtime::storage::Page),
    };
    // The initialiser stays outside the `unsafe` block. Passing through `const` refuses a value
    // that must not be duplicated, such as a `&'static mut`. The parentheses admit one expression
    // and nothing else, whatever another macro has passed in.
    let (storage, new, seed) = if options.lazy {
        (quote!(Lazy), quote!(new_lazy), quote!(fn() -> _ = || -> #ty { (#init) }))
    } else {
        (quote!(Static), quote!(new_static), quote!(#ty = const { (#init) }))
    };
    // The registry entry is inside the static, so that `cfg` and lint attributes cover it.
    quote! {
        #runtime::__private::in_template! {
            #(#attrs)*
            #vis #keyword #name: #runtime::PerCpu<#ty, #runtime::storage::#storage<#ty, #alignment>> = {
                #runtime::__private::register! {
                    __PERCPU_VARIABLE =
                        #runtime::__private::describe(::core::module_path!(), #label, &#name)
                            #(.__at_offset((#offset) as *const u8))*
                }
                let __percpu_seed: #seed;
                unsafe { #runtime::__private::#new(__percpu_seed, &__PERCPU_VARIABLE) }
            } #semicolon
        }
    }
}

/// Declares the name with the error inside its type. rustc reports nothing further about a value
/// whose type contains one, so the uses of the variable stay quiet.
fn placeholder(declaration: &Declaration, error: Error) -> TokenStream {
    let Declaration { attrs, vis, keyword, mutability, name, .. } = declaration;
    let first = error.into_iter().next().map(Error::into_compile_error);
    quote! {
        #(#attrs)*
        #vis #keyword #mutability #name: [(); #first] = [];
    }
}
