//! The expansion of `field!`: one checked step for each field or index in the path.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::parse::{ParseStream, Parser};
use syn::spanned::Spanned;
use syn::{Error, Expr, Ident, Member, Path, Result, Token};

/// Expands `runtime; place`.
pub(crate) fn expand(tokens: TokenStream) -> TokenStream {
    let parser = |input: ParseStream| {
        let runtime = Path::parse_mod_style(input)?;
        input.parse::<Token![;]>()?;
        let path = path_to(&input.parse()?, &runtime)?;
        Ok(quote!(#runtime::__private::FieldPath::finish(#path)))
    };
    parser.parse2(tokens).unwrap_or_else(Error::into_compile_error)
}

fn path_to(place: &Expr, runtime: &Path) -> Result<TokenStream> {
    match place {
        Expr::Field(field) => Ok(member(&path_to(&field.base, runtime)?, &field.member, runtime)),
        Expr::Index(element) => {
            let (array, index) = (path_to(&element.expr, runtime)?, &element.index);
            let span = element.bracket_token.span.join();
            Ok(quote_spanned!(span=> #runtime::__private::FieldPath::element(#array, #index)))
        }
        Expr::Group(group) => path_to(&group.expr, runtime),
        // A method call sees through references and smart pointers to the per-CPU value.
        Expr::Path(_) | Expr::Paren(_) => {
            Ok(quote_spanned!(place.span()=> #place.__start_at_a_per_cpu_value_in_parentheses()))
        }
        _ => {
            let message = "expected a per-CPU value, then fields and indices, as in \
                           `STATS.queues[i].drops`; put any other expression that gives the \
                           value in parentheses";
            Err(Error::new_spanned(place, message))
        }
    }
}

fn member(parent: &TokenStream, member: &Member, runtime: &Path) -> TokenStream {
    let [path, value] = ["__path", "__value"].map(|name| Ident::new(name, Span::mixed_site()));
    let check = quote_spanned!(member.span()=> #path.__percpu_probe().__percpu_kind());
    // A reference to the field is a compile error in a union or a packed struct. That closure
    // never runs; the one that does takes a raw address, as the value may be uninitialised.
    let borrow = quote_spanned!(member.span()=> &#value.#member);
    quote! {
        match #parent {
            #path => {
                #runtime::__private::FieldPath::check(&#path, #check, |#value| { let _ = #borrow; });
                unsafe {
                    #runtime::__private::FieldPath::member(#path, |#value| &raw const (*#value).#member)
                }
            }
        }
    }
}
