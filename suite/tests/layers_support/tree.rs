//! The files of a crate, and which of them a path leads to.

use super::source::{How, Mention, Source};
use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

/// A module's path from the root of its crate.
pub type Name = Vec<String>;

pub struct Module {
    /// Relative to the repository.
    pub file: PathBuf,
    pub source: Source,
}

pub struct Tree(pub BTreeMap<Name, Module>);

impl Tree {
    /// The crate that holds `folder`, and the folder's module.
    pub fn around(repository: &Path, folder: &Path) -> (Self, Name) {
        let candidates =
            folder.ancestors().flat_map(|above| ["lib.rs", "main.rs"].map(|name| (above, above.join(name))));
        let mut roots = candidates.filter(|(_, file)| repository.join(file).is_file());
        let (top, file) = roots.next().unwrap_or_else(|| panic!("{} is in no crate", folder.display()));
        let mut tree = Self(BTreeMap::new());
        tree.load(repository, Name::new(), file, top);
        let steps = folder.strip_prefix(top).unwrap().iter();
        (tree, steps.map(|step| step.to_str().unwrap().into()).collect())
    }

    fn load(&mut self, repository: &Path, name: Name, file: PathBuf, folder: &Path) {
        let text = fs::read_to_string(repository.join(&file));
        let text = text.unwrap_or_else(|error| panic!("{}: {error}", file.display()));
        let source = Source::parse(&text).unwrap_or_else(|error| panic!("{}: {error}", file.display()));
        for (child, _) in &source.declared {
            let (below, flat) = (folder.join(child), folder.join(format!("{child}.rs")));
            let file = if repository.join(&flat).is_file() { flat } else { below.join("mod.rs") };
            self.load(repository, [&name[..], std::slice::from_ref(child)].concat(), file, &below);
        }
        self.0.insert(name, Module { file, source });
    }

    /// The file that a mention in `from` uses, unless it is in another crate.
    pub fn target(&self, from: &Name, mention: &Mention) -> Option<Name> {
        let Some(whole) = self.absolute(from, mention) else {
            return self.unimported(from, mention);
        };
        // Outside a `use`, the last segment is an item even if a module has the same name.
        let longest = if mention.how == How::Import { whole.len() } else { whole.len().checked_sub(1)? };
        let module = (0..=longest).rev().map(|len| &whole[..len]).find(|name| self.0.contains_key(*name))?;
        // Importing a folder that one is in uses nothing yet. The paths that go through it do.
        (module != whole || !from.starts_with(module)).then(|| module.to_vec())
    }

    fn absolute(&self, from: &Name, mention: &Mention) -> Option<Name> {
        let (source, first) = (&self.0[from].source, &mention.path[0]);
        // A lone name is a variable or an import, which was counted where it was made.
        if mention.path.len() == 1 && matches!(mention.how, How::Code | How::Macro) {
            return None;
        }
        let is_child = mention.inline_modules.is_empty() && source.declared.iter().any(|(child, _)| child == first);
        if !is_child && !["crate", "super", "self"].contains(&first.as_str()) {
            let binds_it = |it: &&Mention| it.binds.as_ref() == Some(first) && it.path[0] != *first;
            let imported = self.absolute(from, source.mentions.iter().find(binds_it)?)?;
            let is_needed = mention.how == How::Extension || self.0.contains_key(&imported);
            return is_needed.then(|| [&imported[..], &mention.path[1..]].concat());
        }
        let mut whole = [&from[..], &mention.inline_modules].concat();
        for segment in &mention.path {
            match segment.as_str() {
                "crate" => whole.clear(),
                "super" => _ = whole.pop()?,
                "self" => {}
                _ => whole.push(segment.clone()),
            }
        }
        Some(whole)
    }

    /// Where a name comes from that no `use` spells out: a macro in textual scope, or a type from a glob.
    fn unimported(&self, from: &Name, mention: &Mention) -> Option<Name> {
        let ([name], source) = (&mention.path[..], &self.0[from].source) else { return None };
        let mut imports = source.mentions.iter();
        match mention.how {
            How::Macro if !imports.any(|it| it.binds.as_ref() == Some(name)) => {
                let owners = self.0.iter().filter(|(_, module)| module.source.macros.contains(name));
                let nearness = |owner: &&Name| (shared_steps(owner, from), *owner == from);
                owners.map(|(owner, _)| owner).max_by_key(nearness).cloned()
            }
            How::Extension if !source.types.contains(name) => {
                let globs = imports.filter(|it| it.binds.as_deref() == Some("*"));
                globs.filter_map(|glob| self.target(from, glob)).find(|owner| self.0[owner].source.types.contains(name))
            }
            _ => None,
        }
    }
}

pub fn shared_steps(one: &Name, other: &Name) -> usize {
    one.iter().zip(other).take_while(|(a, b)| a == b).count()
}
