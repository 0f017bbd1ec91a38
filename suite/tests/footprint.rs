//! What the library adds to a process in `fast` mode, which `src/layout.ld` keeps small.

use std::ops::Range;
use std::path::Path;

use heapward_suite::{Run, command, compile_text, library_path, preloaded};
use regex::Regex;

struct Mapping {
    /// Offsets from the start of the library.
    range: Range<u64>,
    resident_kib: u64,
    written_kib: u64,
}

/// The hot code, the cold code, the cold data, the relocated constants, the data, and the zeroed data.
fn library_mappings(smaps: &str) -> [Mapping; 6] {
    let entry = Regex::new(r"(?m)^(\w+)-(\w+) (.*)\n(?s:.*?)^Rss: +(\d+)(?s:.*?)^Anonymous: +(\d+)").unwrap();
    let entries: Vec<_> = entry.captures_iter(smaps).skip_while(|it| !it[3].ends_with("/libheapward.so")).collect();
    let in_file = entries.iter().take_while(|it| it[3].ends_with("/libheapward.so")).count();
    assert_eq!(in_file, 5, "was the library linked without src/layout.ld?\n{smaps}");
    let address = |text: &str| u64::from_str_radix(text, 16).unwrap();
    let base = address(&entries[0][1]);
    std::array::from_fn(|index| Mapping {
        range: address(&entries[index][1]) - base..address(&entries[index][2]) - base,
        resident_kib: entries[index][4].parse().unwrap(),
        written_kib: entries[index][5].parse().unwrap(),
    })
}

fn mappings_after(program: &Path) -> [Mapping; 6] {
    let outcome = preloaded(program, "mode=fast").run();
    assert!(outcome.status.success(), "{outcome}");
    library_mappings(&outcome.stdout)
}

/// The name of the first function in `range` that `program` runs, once it is in `main`.
fn first_use_of(range: &Range<u64>, program: &Path) -> String {
    let outcome = preloaded(program, "mode=fast").args([range.start, range.end].map(|at| at.to_string())).run();
    if outcome.status.success() {
        return "something that runs before main".into();
    }
    let names = command("addr2line").arg("-fe").arg(library_path()).arg(&outcome.stderr).run();
    format!("{} (at 0x{})", names.stdout.lines().next().unwrap_or_default(), outcome.stderr)
}

#[test]
fn fast_mode_runs_only_the_hot_code() {
    let directory = tempfile::tempdir().unwrap();
    let program = compile_text(directory.path(), "footprint.cpp", include_str!("programs/footprint.cpp"), &[]);
    let [hot, cold, ..] = mappings_after(&program);
    assert!(cold.resident_kib == 0, "src/layout.ld must list as hot: {}", first_use_of(&cold.range, &program));
    assert!(hot.range.end <= 272 << 10, "the hot code has grown to {} bytes", hot.range.end);
}

#[test]
fn a_small_program_writes_few_of_the_library_s_pages() {
    let outcome = preloaded("cat", "mode=fast").arg("/proc/self/smaps").run();
    let [_, _, writable @ ..] = library_mappings(&outcome.stdout);
    let written = writable.map(|mapping| mapping.written_kib);
    assert!(written.iter().sum::<u64>() <= 64, "{written:?} KiB: does src/layout.ld miss a large static?");
}
