//! When the machine is short of something, a run gives the right verdict or says that it has none.

mod command_support;

use command_support::{CLEAN, LEAKY, Project, kinds, reasons, status};
use std::collections::BTreeSet;

/// Always loses a block if it gets one, and takes every other size too.
const FRUGAL: &str = r#"#include "test.h"
int main(void) {
    if (!hide(malloc(10))) return 3;
    for (size_t size = 1; size < 1 << 22; size *= 5) {
        char *block = hide(malloc(size));
        if (block) use(memset(block, 1, size));
        free(block);
    }
    return 0;
}
"#;

/// Runs `FRUGAL` under each limit, and returns the statuses that came up.
fn statuses_under(mode: &str, flag: &str, limits: impl Iterator<Item = u32>) -> BTreeSet<i32> {
    let project = Project::new();
    project.build("frugal.c", FRUGAL, &[]);
    let status_under = |limit| {
        let script = format!("ulimit {flag} {limit}; exec ./frugal");
        let (outcome, json) = project.check(&[mode, "sh", "-c", &script]);
        let is_right = match status(&outcome) {
            23 => kinds(&json) == ["leak"],
            125 => outcome.stderr.contains("not checked: frugal"),
            // The program got no memory, or the loader did not.
            3 | 127 => kinds(&json).is_empty(),
            _ => false,
        };
        assert!(is_right, "{mode}, {script}: {outcome}");
        status(&outcome)
    };
    limits.map(status_under).collect()
}

#[test]
fn no_limit_on_address_space_gives_a_false_verdict() {
    for mode in ["--mode=check", "--mode=guard"] {
        let limits = (4_000..24_000).step_by(1_000).chain([100_000]);
        let seen = statuses_under(mode, "-v", limits);
        assert!(seen.contains(&125) && seen.contains(&23), "{seen:?}");
    }
}

#[test]
fn no_limit_on_descriptors_gives_a_false_verdict() {
    let seen = statuses_under("--mode=check", "-n", 3..10);
    assert!(seen.contains(&127) && seen.contains(&23), "{seen:?}");
}

#[test]
fn a_temporary_directory_that_takes_no_files_is_named() {
    let project = Project::new();
    project.build("leaky.c", LEAKY, &[]);
    // Not even root can create anything there.
    let outcome = project.try_shell("TMPDIR=/proc $HEAPWARD run ./leaky");
    assert_eq!(status(&outcome), 125, "{outcome}");
    assert!(outcome.stderr.contains("/proc"), "{outcome}");
}

/// A limit on the size of files does to the records what a full disk does.
#[test]
fn a_process_that_cannot_write_its_records_is_listed_once() {
    let project = Project::new();
    project.build("clean.c", CLEAN, &[]);
    let parent = r#"#include "test.h"
        #include <spawn.h>
        #include <sys/resource.h>
        #include <sys/wait.h>
        #include <unistd.h>
        int main(int count, char **words, char **environment) {
            CHECK(count == 2 && !setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, 0}));
            char how = words[1][0];
            if (how == 's') CHECK(!posix_spawn(NULL, "./clean", NULL, NULL, words, environment));
            else if (!fork()) return how == 'e' ? execv("./clean", words) : 0;
            return wait(NULL) < 0;
        }"#;
    project.build("parent.c", parent, &[]);
    for (how, unchecked) in [("fork", 0), ("exec", 1), ("spawn", 1)] {
        let (outcome, json) = project.check(&["./parent", how]);
        assert_eq!(json["processes"].as_array().unwrap().len(), 2, "{how}: {json:#}");
        assert_eq!(reasons(&json, "clean"), ["it could not write its records"].repeat(unchecked), "{how}: {outcome}");
    }
}
