//! The library as the loader and a C program see it, held against glibc.

use std::collections::BTreeSet;
use std::path::Path;

use heapward_suite::{Run, command, compile_text, heapward, library_path, preloaded};
use regex::Regex;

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

/// Asserts that we export each name of a system library that `pattern` matches, and that there are enough of them.
fn assert_covers(system_library: &str, pattern: &str, at_least: usize) {
    let path = output_of("gcc", &[&format!("-print-file-name={system_library}")]);
    let pattern = Regex::new(pattern).unwrap();
    let mut theirs = exports(path.trim().as_ref());
    theirs.retain(|name| pattern.is_match(name));
    assert!(theirs.len() >= at_least, "only found {theirs:?}");
    let ours = exports(&library_path());
    let missing: Vec<_> = theirs.difference(&ours).collect();
    assert!(missing.is_empty(), "not exported: {missing:?}");
}

#[test]
fn every_allocator_function_of_libc_is_exported() {
    let standard = "(__libc_)?(malloc|calloc|realloc|c?free|memalign|p?valloc|mallopt|mallinfo2?)";
    let others = "reallocarray|aligned_alloc|posix_memalign|malloc_[a-z_]+|free_[a-z_]*sized";
    assert_covers("libc.so.6", &format!("^({standard}|{others})$"), 26);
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
