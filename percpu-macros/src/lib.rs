//! The procedural macros of `percpu-runtime`, which exports and documents them.

#![forbid(unsafe_code)]

mod declaration;
mod expand;
mod field;
mod options;
#[cfg(test)]
mod tests;

use proc_macro::TokenStream;

#[expect(missing_docs, reason = "documented where percpu-runtime exports it")]
#[proc_macro_attribute]
pub fn per_cpu(options: TokenStream, item: TokenStream) -> TokenStream {
    expand::attribute(options.into(), item.into()).into()
}

/// The body of `define_per_cpu!`: the runtime's path, a semicolon, then the declarations.
#[doc(hidden)]
#[proc_macro]
pub fn declare(input: TokenStream) -> TokenStream {
    expand::list(input.into()).into()
}

/// The body of `field!`: the runtime's path, a semicolon, then the place.
#[doc(hidden)]
#[proc_macro]
pub fn project(input: TokenStream) -> TokenStream {
    field::expand(input.into()).into()
}
