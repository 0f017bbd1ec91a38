//! Holds the order of the modules that a folder's first comment lists, lowest first:
//!
//! ```text
//! //! - [`name`]: what it is for
//! ```
//!
//! A module may use only earlier ones, and the folder's own file comes last of all. In a subfolder
//! with no list any order will do, but no circle. A type's inherent `impl` is in the type's own file.

mod layers_support;

use heapward_suite::repository;
use layers_support::{Rule, violations};
use std::fs;

const FOLDERS: &[(&str, Rule)] = &[
    ("src", Rule::Ordered),
    ("src/heap", Rule::OrderedThroughout),
    ("src/probe", Rule::OrderedThroughout),
    ("rewriter/src", Rule::OrderedThroughout),
    ("src/check", Rule::OrderedThroughout),
    ("src/abi", Rule::OrderedThroughout),
    ("cli/src", Rule::OrderedThroughout),
    // No command uses another.
    ("cli/src/commands", Rule::Independent),
];

#[test]
fn modules_keep_their_order() {
    let mut all: Vec<_> = FOLDERS.iter().flat_map(|&(folder, rule)| violations(repository(), folder, rule)).collect();
    let mut seen = std::collections::HashSet::new();
    all.retain(|line| seen.insert(line.clone()));
    assert!(all.is_empty(), "{} violations:\n{}", all.len(), all.join("\n"));
}

const LIB: &str = "//! - [`low`]: first\n//! - [`high`]: second\nmod high;\nmod low;\n";

/// Checks a crate of `LIB`'s two modules, which are empty unless `files` has them.
fn check(folder: &str, rule: Rule, files: &[(&str, &str)]) -> Vec<String> {
    let root = tempfile::tempdir().unwrap();
    for (name, text) in [("lib.rs", LIB), ("low.rs", ""), ("high/mod.rs", "")].iter().chain(files) {
        let path = root.path().join("src").join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    violations(root.path(), folder, rule)
}

fn check_all(files: &[(&str, &str)]) -> Vec<String> {
    check("src", Rule::OrderedThroughout, files)
}

#[track_caller]
fn assert_reports(found: &[String], expected: &[&str]) {
    let agrees =
        found.len() == expected.len() && found.iter().zip(expected).all(|(line, start)| line.starts_with(start));
    assert!(agrees, "expected {expected:#?}, but found {found:#?}");
}

/// Each names `OTHER` on its second line.
const USES: [&str; 16] = [
    "\nuse crate::OTHER::Thing;",
    "use crate::{\nOTHER as renamed};",
    "\npub use super::{OTHER::{self}};",
    "\nuse self::super::OTHER::*;",
    "fn f() {\ncrate::OTHER::g(); }",
    "fn f() {\nuse super::OTHER::g; }",
    "struct S(\nVec<super::OTHER::Thing>);",
    "fn f() { let _ = <u8 as\ncrate::OTHER::Trait>::X; }",
    "fn f(x: u8) { match x {\ncrate::OTHER::X => {} } }",
    "mod inner {\nuse super::super::OTHER::Thing; }",
    "watched! { exit => |call|\ncrate::OTHER::note(call); }",
    "odd! { use crate::{\nOTHER::Thing}; }",
    "macro_rules! m { () => {\n$crate::OTHER::g() }; }",
    "macro_rules! m { ($n:ident) => { mod $n {\nuse super::super::OTHER::Thing; } }; }",
    "use crate as root; fn f() {\nroot::OTHER::g(); }",
    "#[cfg(not(test))]\nuse crate::OTHER::Thing;",
];

#[test]
fn every_way_to_name_a_later_module_is_caught_and_an_earlier_one_is_allowed() {
    for text in USES {
        let upward = check_all(&[("low.rs", &text.replace("OTHER", "high"))]);
        assert_reports(&upward, &["src/low.rs:2: low uses high, which is listed after it"]);
        assert_reports(&check_all(&[("high/mod.rs", &text.replace("OTHER", "low"))]), &[]);
    }
}

#[test]
fn a_macro_that_needs_no_import_is_a_use() {
    let found = check_all(&[("low.rs", "outer! {\nword!(X); }"), ("high/mod.rs", "macro_rules! word { () => {}; }")]);
    assert_reports(&found, &["src/low.rs:2: low uses high"]);
}

#[test]
fn test_code_and_lookalikes_are_ignored() {
    let low = "#[cfg(test)] use crate::high::A;
        #[cfg(all(test, unix))] mod tests { use crate::high::B; }
        #[cfg(test)] mod in_a_file;
        struct S; impl S { #[cfg(test)] fn f() { crate::high::g() } }
        pub(super) fn g(high: u8) { #[cfg(test)] crate::high::g(); other::high::g(high); m!(high, a::high::B); }
        m!(pub(in crate::high) Word); macro_rules! n { ($n:ident) => { mod $n { use super::*; } }; }
        /// crate::high::C
        const TEXT: &str = \"crate::high::D\";";
    let lib = format!("{LIB}#[cfg(test)] mod tests;");
    assert_reports(&check_all(&[("lib.rs", &lib), ("low.rs", low)]), &[]);
}

#[test]
fn the_folders_own_file_comes_last() {
    let lib = format!("{LIB}pub use low::Thing; fn low() {{}}");
    for text in ["use crate::Thing;", "use super::*;", "fn f() { super::low() }"] {
        let found = check_all(&[("lib.rs", &lib), ("high/mod.rs", text)]);
        assert_reports(&found, &["src/high/mod.rs:1: high uses lib.rs"]);
    }
}

#[test]
fn a_sibling_is_not_reached_through_an_import_of_the_folder() {
    let files = [
        ("high/mod.rs", "//! - [`a`]: first\n//! - [`b`]: second\nmod a; mod b;"),
        ("high/a.rs", "use crate::high;\nfn f() { high::b::g() }\nfn h() { high::g() }"),
        ("high/b.rs", ""),
    ];
    let expected = ["src/high/a.rs:2: a uses b", "src/high/a.rs:3: a uses mod.rs"];
    assert_reports(&check("src/high", Rule::Ordered, &files), &expected);
    assert_reports(&check_all(&files), &expected);
    assert_reports(&check("src", Rule::Ordered, &files), &[]);
}

#[test]
fn a_type_is_not_extended_from_another_file() {
    let low = ("low.rs", "pub struct Cache<T>(T);");
    for text in [
        "use crate::low::Cache;\nimpl<T> Cache<T> {}",
        "use crate::low::*;\nimpl Cache<u8> {}",
        "\nimpl super::low::Cache<u8> {}",
        "use crate::low::Cache; methods! {\nimpl Cache<u8> {} }",
    ] {
        assert_reports(&check_all(&[low, ("high/mod.rs", text)]), &["src/high/mod.rs:2: high extends a type of low"]);
    }
    let allowed = "use crate::low::*; impl Drop for Cache<u8> {} struct Own; impl Own {}";
    assert_reports(&check_all(&[low, ("high/mod.rs", allowed)]), &[]);
}

#[test]
fn the_list_must_match_the_declarations() {
    let lib = "//! - [`low`]: first\n//! - [`gone`]: second\n//! - [`low`]: again\nmod high;\nmod low;";
    let expected = ["src/lib.rs:2: gone is listed but", "src/lib.rs:3: low is listed twice", "src/lib.rs:4: high is"];
    assert_reports(&check_all(&[("lib.rs", lib)]), &expected);
    assert_reports(&check_all(&[("lib.rs", "mod high; mod low;")]), &["src/lib.rs:1: the first comment lists no"]);
}

#[test]
fn a_folder_with_no_list_has_no_circle() {
    let with = |c| {
        let (a, b) = (("high/a.rs", "use super::b::B;"), ("high/b.rs", "use super::c::C;"));
        check_all(&[("high/mod.rs", "mod a; mod b; mod c;\npub use b::B;"), a, b, ("high/c.rs", c)])
    };
    assert_reports(&with(""), &[]);
    let (a, b) = ("src/high/a.rs:1: a uses b, in a circle", "src/high/b.rs:1: b uses c, in a circle");
    assert_reports(&with("use super::a::A;"), &[a, b, "src/high/c.rs:1: c uses a"]);
    assert_reports(&with("use super::B;"), &[b, "src/high/c.rs:1: c uses mod.rs", "src/high/mod.rs:2: mod.rs uses b"]);
}

#[test]
fn independent_modules_use_no_sibling() {
    let found = check("src", Rule::Independent, &[("high/mod.rs", "use crate::low::Thing;")]);
    assert_reports(&found, &["src/high/mod.rs:1: high uses low, but"]);
}
