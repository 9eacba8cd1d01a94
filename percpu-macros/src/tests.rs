//! The macros answer any input with valid Rust, and never panic.

use proc_macro2::TokenStream;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use quote::quote;

use crate::{expand, field};

#[rustfmt::skip]
const FRAGMENTS: &[&str] = &[
    "static", "const", "mut", "fn", "pub", "pub(crate)", "unsafe", "struct", "X", "r#type", "_",
    ":", "=", ";", ",", ".", "::", "<", ">", "&", "'static", "u8", "[u8; 2]", "0", "0.1", "\"s\"",
    "()", "{}", "[i]", "(a.b)", "crate", "lazy", "page_aligned", "#[per_cpu]", "#[per_cpu = 1]",
    "#[per_cpu(lazy, lazy)]", "#[cfg_attr(a, b)]", "#[link_section = \"s\"]", "#[unsafe()]", "#",
];

/// The choices for each part of a declaration, and whether each is right.
const PARTS: [&[(&str, bool)]; 7] = [
    &[
        ("", true),
        ("#[doc = \"d\"] #[allow(unused)]", true),
        ("#[per_cpu(lazy, cache_aligned)]", true),
        ("#[per_cpu(crate = a::b)]", true),
        ("#[per_cpu(eager)]", false),
        ("#[per_cpu(lazy = true)]", false),
        ("#[per_cpu(crate = \"a\")]", false),
        ("#[per_cpu(page_aligned, cache_aligned)]", false),
        ("#[unsafe(link_section = \"s\")]", false),
    ],
    &[("", true), ("pub", true), ("pub(in crate::a)", true)],
    &[("static", true), ("static", true), ("static mut", false), ("const", false)],
    &[("X", true), ("r#type", true), ("größe", true)],
    &[(": u8", true), (": &'static dyn A<B = [u8; { 1 }]>", true), ("", false)],
    &[("= 0", true), ("= const { f::<&'static str>() }", true), ("", false)],
    &[(";", true), ("", true)],
];

fn tokens(source: &str) -> TokenStream {
    source.parse().expect("the fragments are balanced")
}

fn soup() -> impl Strategy<Value = TokenStream> {
    prop::collection::vec(select(FRAGMENTS), 0..12).prop_map(|words| tokens(&words.join(" ")))
}

fn errors(expansion: &TokenStream) -> usize {
    expansion.to_string().matches("compile_error").count()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2048,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_tokens_get_an_answer(options in soup(), item in soup()) {
        prop_assert!(!expand::attribute(options, item.clone()).is_empty());
        prop_assert_eq!(expand::list(quote!(rt; #item)).is_empty(), item.is_empty());
        prop_assert!(syn::parse2::<syn::Expr>(field::expand(quote!(rt; #item))).is_ok());
    }

    #[test]
    fn wrong_declaration_gets_one_error_and_right_one_none(parts in PARTS.map(select)) {
        let item = tokens(&parts.map(|(source, _)| source).join(" "));
        let is_right = parts.iter().all(|&(_, is_right)| is_right);
        let by_attribute = expand::attribute(TokenStream::new(), item.clone());
        let by_list = expand::list(quote!(::percpu_runtime; #item));
        prop_assert_eq!(by_attribute.to_string(), by_list.to_string());
        prop_assert_eq!(errors(&by_list), usize::from(!is_right));
        prop_assert!(syn::parse2::<syn::Item>(by_list).is_ok());
    }
}
