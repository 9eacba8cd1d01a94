//! A `#[test]` for a shared object. The compiler's own makes only executables.

use proc_macro::{TokenStream, TokenTree};

/// Keeps the function, and enters it in `crate::harness::TESTS`.
#[proc_macro_attribute]
pub fn test(_arguments: TokenStream, function: TokenStream) -> TokenStream {
    let mut tokens = function.clone().into_iter();
    let mut is_ignored = false;
    for token in tokens.by_ref().take_while(|token| token.to_string() != "fn") {
        if let TokenTree::Group(attribute) = token {
            is_ignored |= attribute.stream().to_string().starts_with("ignore");
        }
    }
    let name = tokens.next().expect("a test is a function");
    let entry = format!(
        "const _: () = {{
            #[linkme::distributed_slice(crate::harness::TESTS)]
            static TEST: crate::harness::Test = crate::harness::Test {{
                path: concat!(module_path!(), \"::{name}\"),
                is_ignored: {is_ignored},
                body: {name},
            }};
        }};"
    );
    TokenStream::from_iter([function, entry.parse().expect("the entry is Rust")])
}
