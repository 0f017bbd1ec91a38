//! `heapward debug`, the functions to break on, and what a core file would show. It takes the real gdb.

mod command_support;

use command_support::{CLEAN, Project, status};
use heapward_suite::{Outcome, Run, command, library_path};
use regex::Regex;

const BUGS: &str = r#"#include "test.h"
#include <pthread.h>
#include <unistd.h>
NOINLINE void peek(int *stale, int tag) { use(stale[1] + tag); }
NOINLINE void release(void *block, int tag) { free(block); use(tag); }
NOINLINE void copy(char *to, int tag) { strcpy(to, hide((const char *)"too long")); use(tag); }
NOINLINE void crash(int tag) { *(int *)hide((void *)8) = tag; }
static void *mistakes(void *none) {
    int *block = malloc(24);
    free(hide(block));
    peek(hide(block), 1);
    for (int i = 0; i < hide(3); i++) release(hide(block), 2);
    copy(hide((char *)malloc(3)), 3);
    crash(4);
    return none;
}
static void *idle(void *none) { pause(); return none; }
int main(int count, char **words) {
    pthread_t thread;
    pthread_create(&thread, NULL, count == 1 ? mistakes : idle, NULL);
    if (count == 1) pthread_join(thread, NULL);
    else printf("given [%s]\n", words[1]);
}
"#;

fn project() -> Project {
    let project = Project::new();
    project.build("bugs.c", BUGS, &["-O0", "-pthread", "-U_FORTIFY_SOURCE"]);
    project
}

fn captures(pattern: &str, outcome: &Outcome) -> Vec<String> {
    Regex::new(pattern).unwrap().captures_iter(&outcome.stdout).map(|found| found[1].to_owned()).collect()
}

#[test]
fn gdb_stops_at_each_new_error_in_the_frame_of_the_program() {
    let steps = ["--ex=print tag", "--ex=continue"].repeat(4);
    let outcome = project().heapward().args(["debug", "--batch"]).args(steps).arg("./bugs").run();
    let kinds = ["use-after-free", "double-free", "heap-overflow", "bad-pointer"];
    assert_eq!(captures(r"stopped at ([a-z-]+): \w", &outcome), kinds, "{outcome}");
    assert_eq!(captures(r"(?m)^\$\d = (\d)$", &outcome), ["1", "2", "3", "4"], "{outcome}");
    assert!(outcome.stdout.contains("reads 4 bytes at offset 4 of a freed 24-byte block.\n"), "{outcome}");
    assert!(
        outcome.stderr.starts_with("heapward: use-after-free") && outcome.stderr.contains("bugs.c:10"),
        "{outcome}"
    );
    assert!(!outcome.stdout.contains("received signal"), "{outcome}");
}

#[test]
fn a_correct_program_runs_to_its_end_and_keeps_its_breakpoints() {
    let project = project();
    project.shell("mkdir 'a=b c' && mv bugs 'a=b c'");
    let words =
        ["debug", "--batch", "--no-run", "--ex=break main", "--ex=run", "--ex=continue", "a=b c/bugs", "x 'y' $z"];
    let outcome = project.heapward().args(words).run();
    // The leak scan signals the other thread.
    for said in ["main (count=2", "given [x 'y' $z]", "exited normally"] {
        assert!(outcome.stdout.contains(said) && !outcome.stdout.contains("signal"), "{said}\n{outcome}");
    }
}

#[test]
fn what_cannot_be_checked_is_refused() {
    let project = Project::new();
    project.build("fixed.c", CLEAN, &["-static"]);
    for (words, expected, said) in [
        ("./fixed", 125, "statically linked"),
        ("--mode=fast true", 125, "needs the checker"),
        ("--gdb=no-such-gdb true", 127, "cannot run no-such-gdb"),
        ("./fixed.c", 126, "Permission denied"),
        ("./missing", 127, "cannot run ./missing"),
    ] {
        let outcome = project.try_shell(&format!("$HEAPWARD debug --batch {words}"));
        assert!(status(&outcome) == expected && outcome.stderr.contains(said), "{words}\n{outcome}");
    }
}

fn by_hand(options: &str, commands: &[&str]) -> Outcome {
    let wrapper = format!("set exec-wrapper env LD_PRELOAD={} HEAPWARD_OPTIONS={options}", library_path().display());
    let setup = [&wrapper, "handle SIGSEGV nostop noprint pass", "set breakpoint pending on"];
    let words = setup.iter().chain(commands).flat_map(|command| ["-ex", command]);
    let project = project();
    project.inside(command("gdb")).args(["-batch", "-nx"]).args(words).arg("./bugs").run()
}

#[test]
fn the_first_function_is_called_at_every_error_and_before_its_report() {
    let first = by_hand("on_error=abort", &["break heapward_on_error", "run", "x/s $rdi", "backtrace"]);
    assert!(first.stdout.contains("\"use-after-free\"") && !first.stderr.contains("heapward:"), "{first}");
    assert_eq!(captures(r"(?m)^#\d+ .*?(\w+) \(.*bugs\.c", &first), ["peek", "mistakes"], "{first}");

    let all = by_hand("on_error=continue", &["break heapward_on_error", "ignore 1 99", "run", "info breakpoints"]);
    assert!(all.stdout.contains("already hit 6 times"), "{all}");
}

#[test]
fn an_abort_after_a_guard_hit_is_at_the_faulting_instruction() {
    let outcome = by_hand("on_error=abort", &["run", "backtrace 2", "continue"]);
    assert_eq!(captures(r"(?m)^#\d+ .*?(\w+) \(", &outcome), ["peek", "mistakes"], "{outcome}");
    assert!(outcome.stdout.contains("terminated with signal SIGABRT"), "{outcome}");
    assert!(outcome.stderr.contains("heapward: use-after-free"), "{outcome}");
}
