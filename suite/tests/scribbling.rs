//! A program that writes all over the heap gets a report, and then either ends or is aborted. It never hangs, and
//! heapward itself never faults.

use std::os::unix::process::ExitStatusExt;

use heapward_suite::{Run, compile_text, preloaded};

const SEEDS: u32 = 10;
const SETTINGS: [&str; 5] = [
    "guard_budget=0",
    "guard_budget=0 on_error=continue",
    "guard_budget=0 on_error=continue quarantine=20000",
    "on_error=continue",
    "mode=guard on_error=continue",
];

fn survives_scribbling(place: &str) {
    let directory = tempfile::tempdir().unwrap();
    let source = include_str!("programs/scribble.c");
    let program = compile_text(directory.path(), "scribble.c", source, &[]);
    // Away from the command, which would take most of the time to find source lines for so many reports.
    let library = directory.path().join("libheapward.so");
    std::fs::copy(heapward_suite::library_path(), &library).unwrap();

    for options in SETTINGS {
        for seed in 0..SEEDS {
            let outcome = preloaded(&program, options)
                .env("LD_PRELOAD", &library)
                .env("PATH", "/nowhere")
                .args([place, &seed.to_string()])
                .run();
            let ended = outcome.status.success() || outcome.status.signal() == Some(libc::SIGABRT);
            let reported = outcome.stderr.contains("heapward:");
            let panicked = outcome.stderr.contains("internal error");
            assert!(ended && reported && !panicked, "scribble {place} {seed}, with {options}: {outcome}");
        }
    }
}

#[test]
fn past_the_ends_of_blocks() {
    survives_scribbling("past");
}

#[test]
fn before_the_starts_of_blocks() {
    survives_scribbling("before");
}

#[test]
fn over_freed_blocks() {
    survives_scribbling("freed");
}

#[test]
fn anywhere_near_blocks() {
    survives_scribbling("anywhere");
}
