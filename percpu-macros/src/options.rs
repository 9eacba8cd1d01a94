//! The arguments of `#[per_cpu(...)]`.

use proc_macro2::TokenStream;
use syn::meta::ParseNestedMeta;
use syn::parse::Parser;
use syn::{Error, Expr, Path, Result, Token};

/// What a variable has to itself.
#[derive(Clone, Copy)]
pub(crate) enum Alignment {
    CacheLine,
    Page,
}

#[derive(Default)]
pub(crate) struct Options {
    pub(crate) runtime: Option<Path>,
    pub(crate) lazy: bool,
    pub(crate) alignment: Option<Alignment>,
    pub(crate) offset: Option<Expr>,
}

impl Options {
    /// Adds the options in `tokens` to those seen so far.
    pub(crate) fn extend(&mut self, tokens: TokenStream) -> Result<()> {
        syn::meta::parser(|option| self.add(&option)).parse2(tokens)
    }

    fn add(&mut self, option: &ParseNestedMeta) -> Result<()> {
        let name = option.path.get_ident().map(ToString::to_string);
        let (repeated, cure) = match name.as_deref() {
            Some("crate") => return self.set_runtime(option),
            Some("offset") => return self.set_offset(option),
            Some("lazy") => {
                (std::mem::replace(&mut self.lazy, true), "`lazy` is given twice; remove one")
            }
            Some("cache_aligned") => self.align(Alignment::CacheLine),
            Some("page_aligned") => self.align(Alignment::Page),
            _ => {
                let message = "unknown option; write `lazy`, `cache_aligned`, `page_aligned`, \
                               `offset = bytes` or `crate = path`";
                return Err(Error::new_spanned(&option.path, message));
            }
        };
        if repeated {
            return Err(option.error(cure));
        }
        if !option.input.is_empty() && !option.input.peek(Token![,]) {
            return Err(option.error("this option takes no value; write its name alone"));
        }
        Ok(())
    }

    fn align(&mut self, alignment: Alignment) -> (bool, &'static str) {
        let cure = "a variable has one alignment; keep either `cache_aligned` or `page_aligned`";
        (self.alignment.replace(alignment).is_some(), cure)
    }

    fn set_offset(&mut self, option: &ParseNestedMeta) -> Result<()> {
        let cure = "expected a number of bytes; write `offset = 0`";
        let value = option.value().map_err(|_| option.error(cure))?;
        let offset = value.parse().map_err(|error| Error::new(error.span(), cure))?;
        if self.offset.replace(offset).is_some() {
            return Err(option.error("`offset` is given twice; remove one"));
        }
        Ok(())
    }

    fn set_runtime(&mut self, option: &ParseNestedMeta) -> Result<()> {
        let cure = "expected a path, without quotes; write `crate = path::to::percpu_runtime`";
        let value = option.value().map_err(|_| option.error(cure))?;
        let path = Path::parse_mod_style(value).map_err(|error| Error::new(error.span(), cure))?;
        if self.runtime.replace(path).is_some() {
            return Err(option.error("`crate` is given twice; remove one"));
        }
        Ok(())
    }
}
