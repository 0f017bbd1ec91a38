//! The library as the loader and a C program see it, held against glibc.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use heapward_suite::{Run, command, compile_text, heapward, library_path, preloaded, system_library};
use regex::Regex;

const ALLOCATOR: &str = "^((__libc_)?(malloc|calloc|realloc|c?free|memalign|p?valloc|mallopt|mallinfo2?)\
    |reallocarray|aligned_alloc|posix_memalign|malloc_[a-z_]+|free_[a-z_]*sized)$";

fn output_of(program: &str, arguments: &[&str]) -> String {
    let outcome = command(program).args(arguments).run();
    assert!(outcome.status.success(), "{program}: {outcome}");
    outcome.stdout
}

fn exports(library: &Path) -> BTreeSet<String> {
    let arguments = ["--dynamic", "--defined-only", "--format=just-symbols", library.to_str().unwrap()];
    let symbols = output_of("nm", &arguments);
    let names = symbols.lines().filter_map(|symbol| symbol.split('@').next());
    names.map(str::to_owned).collect()
}

/// For each name, its versions as `nm` writes them after it, with their addresses.
fn versions(library: &Path) -> BTreeMap<String, BTreeMap<String, String>> {
    let mut versions = BTreeMap::<_, BTreeMap<_, _>>::new();
    for line in output_of("nm", &["--dynamic", "--defined-only", library.to_str().unwrap()]).lines() {
        let [address, _, symbol] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let (name, version) = symbol.split_at(symbol.find('@').unwrap_or(symbol.len()));
        if version != "@@GLIBC_PRIVATE" {
            versions.entry(name.into()).or_default().insert(version.into(), address.into());
        }
    }
    versions
}

/// This system's libc, or the one in `$HEAPWARD_TEST_LIBC`.
fn libc_versions() -> BTreeMap<String, BTreeMap<String, String>> {
    versions(&std::env::var_os("HEAPWARD_TEST_LIBC").map_or_else(|| system_library("libc.so.6"), PathBuf::from))
}

/// An export with no version takes the calls of every version, and gives them the newest.
#[test]
fn a_function_whose_versions_differ_is_exported_in_each() {
    let ours = versions(&library_path());
    let mut differing = libc_versions();
    differing.retain(|name, theirs| ours.contains_key(name) && theirs.values().collect::<BTreeSet<_>>().len() > 1);
    assert!(differing.contains_key("memcpy"), "{differing:?}");
    for (name, theirs) in differing {
        let ours = ours[&name].keys().filter(|&version| version != "@UNVERSIONED");
        assert_eq!(ours.collect::<Vec<_>>(), theirs.keys().collect::<Vec<_>>(), "{name}");
    }
}

#[test]
fn every_other_name_and_fortified_form_of_an_export_is_exported() {
    let (ours, theirs) = (versions(&library_path()), libc_versions());
    let shared = theirs.iter().filter(|(name, _)| ours.contains_key(*name));
    let wrapped: BTreeSet<_> = shared.flat_map(|(_, versions)| versions.values()).collect();
    let is_variant = |name: &str, versions: &BTreeMap<_, _>| {
        let plain = name.strip_prefix("__").and_then(|name| name.strip_suffix("_chk"));
        plain.is_some_and(|plain| ours.contains_key(plain)) || versions.values().any(|at| wrapped.contains(at))
    };
    let missing = theirs.iter().filter(|(name, versions)| !ours.contains_key(*name) && is_variant(name, versions));
    // It refuses the jumps that we watch `longjmp` for.
    assert_eq!(missing.map(|(name, _)| name).collect::<Vec<_>>(), ["__longjmp_chk"]);
}

/// `dlvsym` and a reference to one of our hidden versions find nothing else.
#[test]
fn the_allocator_and_every_hidden_export_have_the_versions_of_libc() {
    let (ours, allocator) = (versions(&library_path()), Regex::new(ALLOCATOR).unwrap());
    for (name, theirs) in libc_versions() {
        let Some(ours) = ours.get(&name).filter(|ours| allocator.is_match(&name) || !ours.contains_key("")) else {
            continue;
        };
        for version in theirs.keys().map(|version| version.trim_start_matches('@')) {
            assert!(ours.keys().any(|ours| ours.trim_start_matches('@') == version), "{name}@{version}");
        }
    }
}

/// Asserts that we export each name of a system library that `pattern` matches, and that there are enough of them.
fn assert_covers(library: &str, pattern: &str, at_least: usize) {
    let pattern = Regex::new(pattern).unwrap();
    let mut theirs = exports(&system_library(library));
    theirs.retain(|name| pattern.is_match(name));
    assert!(theirs.len() >= at_least, "only found {theirs:?}");
    let ours = exports(&library_path());
    let missing: Vec<_> = theirs.difference(&ours).collect();
    assert!(missing.is_empty(), "not exported: {missing:?}");
}

#[test]
fn every_allocator_function_of_libc_is_exported() {
    assert_covers("libc.so.6", ALLOCATOR, 26);
}

#[test]
fn every_operator_new_and_delete_is_exported() {
    assert_covers("libstdc++.so.6", "^_Z(nw|na|dl|da)", 20);
}

/// Linked programs need every name to stay, and each new one takes over a function of the program's.
#[test]
fn the_exported_symbols_are_those_listed() {
    let listed = include_str!("fixtures/exports.txt").lines();
    let (listed, ours) = (listed.map(String::from).collect(), exports(&library_path()));
    let (new, gone) = (&ours - &listed, &listed - &ours);
    assert!(new.is_empty() && gone.is_empty(), "new: {new:?}, gone: {gone:?}");
}

#[test]
fn the_library_needs_only_libc_and_cannot_be_unloaded() {
    let dynamic = output_of("readelf", &["--dynamic", library_path().to_str().unwrap()]);
    for line in dynamic.lines().filter(|line| line.contains("(NEEDED)")) {
        assert!(line.contains("[libc.so.6]") || line.contains("[ld-linux"), "{line}");
    }
    for flag in ["NODELETE", "INITFIRST", "STATIC_TLS"] {
        assert!(dynamic.contains(flag), "no {flag} in {dynamic}");
    }
}

/// Static thread-local storage comes out of every thread's stack.
#[test]
fn thread_local_storage_is_small() {
    let arguments = ["--segments", "--wide", &library_path().display().to_string()];
    let segments = output_of("readelf", &arguments);
    let tls = segments.lines().find(|line| line.trim_start().starts_with("TLS"));
    let size = tls.unwrap().split_whitespace().nth(5).unwrap();
    let size = u64::from_str_radix(size.trim_start_matches("0x"), 16).unwrap();
    assert!(size <= 256, "{size} bytes");
}

#[test]
fn sizes_alignments_and_errno_are_as_in_glibc() {
    let directory = tempfile::tempdir().unwrap();
    let source = include_str!("programs/outcomes.c");
    let program = compile_text(directory.path(), "outcomes.c", source, &["-fno-builtin"]);
    let glibc = command(&program).run();
    assert!(glibc.status.success() && glibc.stdout.lines().count() > 2000, "{glibc}");

    for options in ["mode=fast", "mode=check", "guard_budget=0", "mode=guard", "mode=guard guard_side=before"] {
        let ours = preloaded(&program, options).run();
        let lines = glibc.stdout.lines().zip(ours.stdout.lines());
        let differences: Vec<_> = lines.filter(|(a, b)| a != b).take(10).collect();
        assert!(differences.is_empty(), "{options}, glibc's first: {differences:#?}");
        assert!(ours.status.success() && ours.stderr.is_empty(), "{options}: {}\n{}", ours.status, ours.stderr);
        assert_eq!(ours.stdout.len(), glibc.stdout.len(), "{options}");
    }
}

#[test]
fn a_wrong_option_or_a_missing_program_gets_one_line() {
    let wrong_option = preloaded("/bin/true", "quarantin=1").run();
    let missing_program = heapward().args(["run", "--", "no-such-program"]).run();
    for (outcome, status, name) in [(wrong_option, 0, "quarantine"), (missing_program, 127, "no-such-program")] {
        assert_eq!(outcome.status.code(), Some(status), "{outcome}");
        assert_eq!(outcome.stderr.lines().count(), 1, "{outcome}");
        assert!(outcome.stderr.starts_with("heapward:") && outcome.stderr.contains(name), "{outcome}");
    }
}
