//! What one source file declares, and which paths it mentions.

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use syn::spanned::Spanned;
use syn::visit::{self, Visit};
use syn::{Attribute, Item, UseTree};

#[derive(Clone, Copy, PartialEq)]
pub enum How {
    /// In a `use`, so its last segment may be a module.
    Import,
    Code,
    /// The name of a macro that is called.
    Macro,
    /// The type of an inherent `impl`.
    Extension,
}

pub struct Mention {
    pub path: Vec<String>,
    pub how: How,
    pub line: usize,
    /// The modules around it, within the file.
    pub inline_modules: Vec<String>,
    /// The name that an import brings into scope, or `*`.
    pub binds: Option<String>,
}

#[derive(Default)]
pub struct Source {
    /// The modules that the first comment lists, each with its line.
    pub listed: Vec<(String, usize)>,
    /// The modules that have files of their own, likewise.
    pub declared: Vec<(String, usize)>,
    pub types: Vec<String>,
    pub macros: Vec<String>,
    pub mentions: Vec<Mention>,
    inline_modules: Vec<String>,
}

impl Source {
    pub fn parse(text: &str) -> syn::Result<Self> {
        let comment = text.lines().take_while(|line| line.starts_with("//!")).zip(1..);
        let entry = |(text, line): (&str, _)| Some((text.strip_prefix("//! - [`")?.split_once("`]: ")?.0.into(), line));
        let mut source = Self { listed: comment.filter_map(entry).collect(), ..Self::default() };
        let file = syn::parse_file(text)?;
        if !is_for_tests(&file.attrs) {
            source.visit_file(&file);
        }
        Ok(source)
    }

    fn mention(&mut self, path: Vec<String>, how: How, at: impl Spanned, binds: Option<String>) {
        let (line, inline_modules) = (at.span().start().line, self.inline_modules.clone());
        self.mentions.push(Mention { path, how, line, inline_modules, binds });
    }

    fn path(&mut self, path: &syn::Path, how: How) {
        if path.leading_colon.is_none() {
            self.mention(path.segments.iter().map(|segment| segment.ident.to_string()).collect(), how, path, None);
        }
    }

    fn import(&mut self, prefix: &[String], tree: &UseTree) {
        let with = |name: &syn::Ident| match name == "self" && !prefix.is_empty() {
            true => prefix.to_vec(),
            false => [prefix, &[name.to_string()]].concat(),
        };
        match tree {
            UseTree::Path(path) => self.import(&with(&path.ident), &path.tree),
            UseTree::Group(group) => group.items.iter().for_each(|tree| self.import(prefix, tree)),
            UseTree::Name(it) => self.mention(with(&it.ident), How::Import, it, with(&it.ident).pop()),
            UseTree::Rename(it) => self.mention(with(&it.ident), How::Import, it, Some(it.rename.to_string())),
            UseTree::Glob(it) => self.mention([prefix, &["*".into()]].concat(), How::Import, it, Some("*".into())),
        }
    }

    /// As outside a macro, `pub(in path)` uses nothing, and `super` in `mod name {…}` is the file.
    fn group(&mut self, before: &[TokenTree], group: &Group) {
        let is = |token: &TokenTree, word: &str| token.to_string() == word;
        let module = match before {
            [.., last] if is(last, "pub") && group.stream().into_iter().next().is_some_and(|it| is(&it, "in")) => {
                return;
            }
            [.., keyword, name] if is(keyword, "mod") => Some(name),
            [.., keyword, sign, name] if is(keyword, "mod") && is(sign, "$") => Some(name),
            _ => None,
        };
        let depth = self.inline_modules.len();
        self.inline_modules.extend(module.map(ToString::to_string));
        self.tokens(&[], group.stream());
        self.inline_modules.truncate(depth);
    }

    /// A macro's tokens need not be Rust, so anything of the form `a::b` or `a!` counts. Within
    /// `a::{…}`, `prefix` is `a`.
    fn tokens(&mut self, prefix: &[String], tokens: TokenStream) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let is = |at: usize, sign| matches!(tokens.get(at), Some(TokenTree::Punct(it)) if it.as_char() == sign);
        let mut at = 0;
        while let Some(first) = tokens.get(at) {
            let is_variable = at != 0 && is(at - 1, '$') && first.to_string() != "crate";
            at += 1;
            let mut path = match first {
                TokenTree::Ident(name) if !is_variable => [prefix, &[name.to_string()]].concat(),
                TokenTree::Group(group) => {
                    self.group(&tokens[..at - 1], group);
                    continue;
                }
                _ => continue,
            };
            while is(at, ':') && is(at + 1, ':') {
                at += 2;
                match tokens.get(at) {
                    Some(TokenTree::Ident(name)) => path.push(name.to_string()),
                    Some(TokenTree::Group(group)) if group.delimiter() == Delimiter::Brace => {
                        self.tokens(&std::mem::take(&mut path), group.stream());
                    }
                    // A variable, a glob or a turbofish: what came before is whole.
                    _ => {
                        path.push("*".into());
                        break;
                    }
                }
                at += 1;
            }
            let how = match tokens.get(at + 1) {
                Some(TokenTree::Group(_)) if is(at, '!') => How::Macro,
                _ if !prefix.is_empty() => How::Import,
                _ => How::Code,
            };
            if !path.is_empty() {
                self.mention(path, how, first, None);
            }
        }
    }
}

/// `cfg(test)` or `cfg(all(test, …))`.
fn is_for_tests(attributes: &[Attribute]) -> bool {
    let conditions =
        attributes.iter().filter(|it| it.path().is_ident("cfg")).filter_map(|it| it.meta.require_list().ok());
    conditions.into_iter().any(|condition| match &condition.tokens.clone().into_iter().collect::<Vec<_>>()[..] {
        [TokenTree::Ident(name)] => name == "test",
        [TokenTree::Ident(name), TokenTree::Group(parts)] if name == "all" => {
            parts.stream().into_iter().any(|part| part.to_string() == "test")
        }
        _ => false,
    })
}

/// syn has no way to ask any node for its attributes, but they are its first tokens.
fn starts_with_test_attribute(node: &impl quote::ToTokens) -> bool {
    let attributes = |input: syn::parse::ParseStream| {
        let attributes = Attribute::parse_outer(input)?;
        input.parse::<TokenStream>().map(|_| attributes)
    };
    syn::parse::Parser::parse2(attributes, node.to_token_stream()).is_ok_and(|attributes| is_for_tests(&attributes))
}

macro_rules! skip_test_code {
    ($($visit:ident: $node:ident),+) => {$(
        fn $visit(&mut self, node: &syn::$node) {
            if !starts_with_test_attribute(node) {
                visit::$visit(self, node);
            }
        }
    )+};
}

impl Visit<'_> for Source {
    skip_test_code!(visit_impl_item: ImplItem, visit_trait_item: TraitItem, visit_stmt: Stmt, visit_arm: Arm);
    skip_test_code!(visit_field: Field, visit_field_value: FieldValue, visit_variant: Variant);

    fn visit_item(&mut self, item: &Item) {
        if starts_with_test_attribute(item) {
            return;
        }
        match item {
            Item::Use(it) if it.leading_colon.is_none() => self.import(&[], &it.tree),
            Item::Mod(it) if it.content.is_none() => {
                self.declared.push((it.ident.to_string(), it.ident.span().start().line))
            }
            Item::Mod(it) => {
                self.inline_modules.push(it.ident.to_string());
                visit::visit_item_mod(self, it);
                self.inline_modules.pop();
                return;
            }
            Item::Struct(syn::ItemStruct { ident, .. })
            | Item::Enum(syn::ItemEnum { ident, .. })
            | Item::Union(syn::ItemUnion { ident, .. }) => self.types.push(ident.to_string()),
            Item::Macro(it) => self.macros.extend(it.ident.as_ref().map(ToString::to_string)),
            Item::Impl(it) if it.trait_.is_none() => {
                if let syn::Type::Path(extended) = &*it.self_ty {
                    self.path(&extended.path, How::Extension);
                }
            }
            _ => {}
        }
        visit::visit_item(self, item);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.path(path, How::Code);
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.path(&call.path, How::Macro);
        match syn::parse2::<syn::File>(call.tokens.clone()) {
            Ok(items) => self.visit_file(&items),
            Err(_) => self.tokens(&[], call.tokens.clone()),
        }
    }

    /// `pub(in path)` uses nothing.
    fn visit_visibility(&mut self, _: &syn::Visibility) {}
}
