//! Parses one declaration, for the attribute and for `define_per_cpu!` alike.

use proc_macro2::{TokenStream, TokenTree};
use syn::parse::{Parse, ParseStream};
use syn::{Attribute, Error, Ident, Item, Meta, Result, Token, Type, Visibility};

use crate::options::Options;

/// What stood where a declaration was expected.
pub(crate) enum Input {
    Declaration(Box<Declaration>),
    /// Another kind of item. It is kept, so that its uses still resolve.
    Other(Box<Item>, Error),
}

pub(crate) struct Declaration {
    pub(crate) attrs: Vec<Attribute>,
    pub(crate) vis: Visibility,
    /// `static`, or `const` written by mistake.
    pub(crate) keyword: TokenTree,
    pub(crate) mutability: Option<Token![mut]>,
    pub(crate) name: Ident,
    pub(crate) ty: Option<Type>,
    /// Left unparsed: rustc reports faults in it better, and the build is faster.
    pub(crate) init: TokenStream,
    pub(crate) semicolon: Token![;],
}

impl Parse for Input {
    fn parse(input: ParseStream) -> Result<Self> {
        let ahead = input.fork();
        let attrs = Attribute::parse_outer(input)?;
        let vis = input.parse()?;
        if input.peek(Token![static]) || (input.peek(Token![const]) && input.peek2(Ident)) {
            return Declaration::parse_rest(attrs, vis, input)
                .map(|declaration| Self::Declaration(Box::new(declaration)));
        }
        let message = "only a static can be per-CPU; write `static NAME: Type = value;`";
        let error = input.error(message);
        let Ok(item) = ahead.parse() else {
            return Err(error);
        };
        syn::parse::discouraged::Speculative::advance_to(input, &ahead);
        Ok(Self::Other(Box::new(item), error))
    }
}

impl Declaration {
    fn parse_rest(attrs: Vec<Attribute>, vis: Visibility, input: ParseStream) -> Result<Self> {
        Ok(Self {
            attrs,
            vis,
            keyword: input.parse()?,
            mutability: input.parse()?,
            name: input.parse()?,
            ty: match input.parse::<Option<Token![:]>>()? {
                Some(_) => Some(input.parse()?),
                None => None,
            },
            init: match input.parse::<Option<Token![=]>>()? {
                Some(_) => initialiser(input)?,
                None => TokenStream::new(),
            },
            // As in `thread_local!`, the last semicolon is optional.
            semicolon: if input.is_empty() { Default::default() } else { input.parse()? },
        })
    }

    /// Moves the `#[per_cpu]` attributes into `options`, and finds the first fault.
    pub(crate) fn check(&mut self, options: &mut Options) -> Result<&Type> {
        let own: Vec<_> = self.attrs.extract_if(.., |attr| is_per_cpu(attr)).collect();
        let section: Vec<_> = self.attrs.extract_if(.., |attr| is_link_section(attr)).collect();
        for attr in own {
            match attr.meta {
                Meta::Path(_) => {}
                Meta::List(list) => options.extend(list.tokens)?,
                Meta::NameValue(pair) => {
                    let message = "options go in parentheses; write `#[per_cpu(option)]`";
                    return Err(Error::new_spanned(pair.eq_token, message));
                }
            }
        }
        if is_expanded(self.init.clone()) {
            return Err(Error::new_spanned(&self.name, "`#[per_cpu]` is given twice; remove one"));
        }
        if let Some(attr) = section.first() {
            let message = "a per-CPU variable lives in the per-CPU section; remove `link_section`";
            return Err(Error::new_spanned(&attr.meta, message));
        }
        if matches!(&self.keyword, TokenTree::Ident(keyword) if keyword == "const") {
            let message = "a `const` has no storage to copy for each CPU; write `static`";
            return Err(Error::new_spanned(&self.keyword, message));
        }
        if let Some(mutability) = self.mutability {
            let message = "a per-CPU variable cannot be `static mut`; remove `mut`, and use \
                           `Local`, `LocalLock`, `Cell` or `RefCell` to change the value";
            return Err(Error::new_spanned(mutability, message));
        }
        let name = &self.name;
        let lacks = |part: &str| {
            let message = format!("`{name}` needs {part}; write `static {name}: Type = value;`");
            Error::new_spanned(name, message)
        };
        let ty = self.ty.as_ref().ok_or_else(|| lacks("a type"))?;
        if self.init.is_empty() {
            return Err(lacks("an initial value"));
        }
        Ok(ty)
    }
}

/// Takes the tokens up to the semicolon.
fn initialiser(input: ParseStream) -> Result<TokenStream> {
    input.step(|cursor| {
        let mut tokens = Vec::new();
        let mut rest = *cursor;
        let mut in_lifetime = false;
        while let Some((token, next)) = rest.token_tree() {
            match &token {
                TokenTree::Punct(punct) if punct.as_char() == ';' => break,
                TokenTree::Ident(word) if !in_lifetime && word == "static" => {
                    let message = "expected `;` before this declaration";
                    return Err(Error::new(word.span(), message));
                }
                _ => {}
            }
            in_lifetime = matches!(&token, TokenTree::Punct(punct) if punct.as_char() == '\'');
            tokens.push(token);
            rest = next;
        }
        Ok((tokens.into_iter().collect(), rest))
    })
}

/// Whether an initialiser is the expansion's own. An attribute under another name gets that.
fn is_expanded(init: TokenStream) -> bool {
    init.into_iter().any(|token| match token {
        TokenTree::Group(group) => is_expanded(group.stream()),
        TokenTree::Ident(name) => name == "__percpu_seed",
        _ => false,
    })
}

fn is_per_cpu(attr: &Attribute) -> bool {
    attr.path().segments.last().is_some_and(|last| last.ident == "per_cpu")
}

fn is_link_section(attr: &Attribute) -> bool {
    match &attr.meta {
        Meta::List(list) if list.path.is_ident("unsafe") => {
            list.parse_args::<Meta>().is_ok_and(|inner| inner.path().is_ident("link_section"))
        }
        meta => meta.path().is_ident("link_section"),
    }
}
