//! Checks which modules of a folder use which.

mod source;
mod tree;

use source::How;
use std::collections::BTreeSet;
use std::path::Path;
use tree::{Module, Name, Tree, shared_steps};

#[derive(Clone, Copy, PartialEq)]
pub enum Rule {
    /// The folder has a list, and its modules keep to it. What happens within each is not looked at.
    Ordered,
    /// The same, and each folder below it keeps to its own list, or has no circle.
    OrderedThroughout,
    /// No module of the folder uses another.
    Independent,
}

/// One member of a folder uses another. A member is a child module, or the folder's own file.
struct Edge<'a> {
    file: &'a Path,
    line: usize,
    from: &'a str,
    to: &'a str,
    extends: bool,
}

/// One line for each, as `file:line: what is wrong`.
pub fn violations(repository: &Path, folder: &str, rule: Rule) -> Vec<String> {
    let (tree, top) = Tree::around(repository, Path::new(folder));
    assert!(tree.0.contains_key(&top), "{folder} is no module");
    let is_covered = |name: &Name| if rule == Rule::OrderedThroughout { name.starts_with(&top) } else { *name == top };
    let mut found = BTreeSet::new();
    for (name, module) in tree.0.iter().filter(|(name, _)| is_covered(name)) {
        let mistakes = list_mistakes(module, *name == top);
        found.extend(mistakes.into_iter().map(|(line, text)| (module.file.as_path(), line, text)));
        let edges = edges(&tree, name);
        found
            .extend(edges.iter().filter_map(|edge| Some((edge.file, edge.line, mistake(edge, &edges, module, rule)?))));
    }
    found.into_iter().map(|(file, line, text)| format!("{}:{line}: {text}", file.display())).collect()
}

fn list_mistakes(folder: &Module, needs_list: bool) -> Vec<(usize, String)> {
    let (listed, declared) = (&folder.source.listed, &folder.source.declared);
    if listed.is_empty() {
        return Vec::from_iter(needs_list.then(|| (1, "the first comment lists no modules".into())));
    }
    let has = |names: &[(String, usize)], name: &String| names.iter().any(|(it, _)| it == name);
    let mut mistakes = Vec::new();
    for (index, (name, line)) in listed.iter().enumerate() {
        if !has(declared, name) {
            mistakes.push((*line, format!("{name} is listed but not declared")));
        } else if has(&listed[..index], name) {
            mistakes.push((*line, format!("{name} is listed twice")));
        }
    }
    let unlisted = declared.iter().filter(|(name, _)| !has(listed, name));
    mistakes.extend(unlisted.map(|(name, line)| (*line, format!("{name} is declared but not listed"))));
    mistakes
}

fn own_file(folder: &Module) -> &str {
    folder.file.file_name().unwrap().to_str().unwrap()
}

fn edges<'a>(tree: &'a Tree, folder: &Name) -> Vec<Edge<'a>> {
    let member = |name: &'a Name| name.get(folder.len()).map_or(own_file(&tree.0[folder]), String::as_str);
    let mut edges = Vec::new();
    for (from, module) in tree.0.iter().filter(|(name, _)| name.starts_with(folder)) {
        for mention in &module.source.mentions {
            let to = tree.target(from, mention).filter(|to| to != from && shared_steps(from, to) == folder.len());
            let Some((to, _)) = to.and_then(|to| tree.0.get_key_value(&to)) else { continue };
            let (file, extends) = (module.file.as_path(), mention.how == How::Extension);
            edges.push(Edge { file, line: mention.line, from: member(from), to: member(to), extends });
        }
    }
    edges
}

fn mistake(edge: &Edge, edges: &[Edge], folder: &Module, rule: Rule) -> Option<String> {
    let (&Edge { from, to, .. }, listed) = (edge, &folder.source.listed);
    let rank = |member| listed.iter().position(|(name, _)| name == member).unwrap_or(listed.len());
    if edge.extends {
        Some(format!("{from} extends a type of {to} with an inherent impl"))
    } else if from != own_file(folder) && rule == Rule::Independent {
        Some(format!("{from} uses {to}, but these modules must be independent"))
    } else if listed.is_empty() {
        reaches(edges, to, from).then(|| format!("{from} uses {to}, in a circle"))
    } else if to == own_file(folder) {
        Some(format!("{from} uses {to}, which comes after all of its modules"))
    } else {
        (rank(to) > rank(from)).then(|| format!("{from} uses {to}, which is listed after it"))
    }
}

fn reaches(edges: &[Edge], start: &str, goal: &str) -> bool {
    let (mut seen, mut pending) = (BTreeSet::from([start]), vec![start]);
    while let Some(member) = pending.pop() {
        let next = edges.iter().filter(|edge| edge.from == member).map(|edge| edge.to);
        pending.extend(next.filter(|to| seen.insert(to)));
    }
    seen.contains(goal)
}
