//! `heapward uninit`.

mod command_support;
mod rerun_support;

use command_support::{Project, TWICE, kinds, reasons, status};
use heapward_suite::Outcome;
use rerun_support::{Subject, lines};
use serde_json::Value;

fn unwritten() -> Subject {
    Subject::new("unwritten.c", &[])
}

fn assert_blames(subject: &Subject, marker: &str, (outcome, json): &(Outcome, Value)) {
    assert_eq!(lines(json, "allocated"), subject.marked(marker), "{marker}: {outcome}");
    assert!(kinds(json).iter().all(|&kind| kind == "uninitialized-use"), "{outcome}");
    assert_eq!(status(outcome), 23, "{outcome}");
    assert!(json["reruns"]["sites"].as_u64().unwrap() > 1000, "{outcome}");
}

fn assert_silent((outcome, json): &(Outcome, Value)) {
    assert_eq!((status(outcome), outcome.stderr.as_str()), (0, ""), "{outcome}");
    assert_eq!(kinds(json), [""; 0]);
}

/// The marked lines are blamed, and the corrected twin is silent.
fn check(subject: &Subject, flags: &[&str], case: &str) -> Value {
    let words = [&["uninit"], flags, &["--", "./t", case]].concat();
    let found = subject.search(&words);
    assert_blames(subject, case, &found);
    assert_silent(&subject.search(&[&words[..], &["fixed"]].concat()));
    found.1
}

#[test]
fn a_product_into_new_memory_is_found_in_a_logarithm_of_runs() {
    let json = check(&unwritten(), &[], "product");
    let difference = &json["findings"][0]["difference"];
    assert_eq!(difference["place"], "stdout, line 1 (byte 9)");
    assert_eq!(difference["with_zeros"], "y[0] = 1.4e+32");
    assert_eq!(difference["with_fill"], "y[0] = 1.38242e+306");
    assert!(json["reruns"]["runs"].as_u64().unwrap() <= 28, "{}", json["reruns"]);
}

#[test]
fn a_field_that_one_constructor_forgets() {
    let subject = Subject::new("forgotten.cpp", &[]);
    assert_blames(&subject, "forgotten", &subject.search(&["uninit", "./t"]));
    assert_silent(&Subject::new("forgotten.cpp", &["-DFIXED"]).search(&["uninit", "./t"]));
}

#[test]
fn grown_tails_and_the_far_ends_of_large_blocks() {
    let subject = unwritten();
    for case in ["tail", "far", "creep"] {
        check(&subject, &[], case);
    }
}

#[test]
fn each_of_several_sites_under_the_fill_that_shows_it() {
    check(&unwritten(), &[], "several");
}

#[test]
fn two_sites_that_matter_only_together() {
    let json = check(&unwritten(), &[], "together");
    let hint = json["findings"][0]["hint"].as_str().unwrap();
    assert!(hint.contains("together with the unwritten memory from unwritten.c:"), "{hint}");
}

#[test]
fn the_stacks_of_a_recursion_are_not_searched_one_by_one() {
    let json = check(&unwritten(), &[], "recursion");
    assert!(json["reruns"]["runs"].as_u64().unwrap() < 256, "{}", json["reruns"]);
}

#[test]
fn a_status_or_a_crash_is_a_difference() {
    let subject = unwritten();
    for case in ["status", "crash"] {
        check(&subject, &[], case);
    }
    let (outcome, json) = subject.search(&["uninit", "./t", "always_crash"]);
    assert_eq!(lines(&json, "allocated"), subject.marked("always_crash"), "{outcome}");
    assert_eq!(status(&outcome), 128 + libc::SIGSEGV);
}

#[test]
fn a_hang_is_a_difference() {
    let json = check(&unwritten(), &["--timeout=2"], "hang");
    let seen = json["findings"][0]["difference"]["with_fill"].as_str().unwrap();
    assert!(seen.starts_with("hung"), "{seen}");
}

#[test]
fn output_that_holds_addresses_repeats() {
    check(&unwritten(), &[], "address");
}

#[test]
fn a_watched_file_is_compared_and_left_as_after_one_run() {
    let subject = unwritten();
    subject.project.write("out.txt", "old\n");
    let json = check(&subject, &["--watch=out.txt"], "file");
    assert_eq!(json["findings"][0]["difference"]["place"], "out.txt, line 2 (byte 10)");
    assert_eq!(subject.project.read("out.txt"), "old\ntotal 0\ntotal 0\n");

    for (path, complaint) in [("typo", "does not write typo"), (".", "not a regular file")] {
        let outcome = subject.project.try_shell(&format!("$HEAPWARD uninit --watch={path} ./t file"));
        assert!(status(&outcome) == 125 && outcome.stderr.contains(complaint), "{outcome}");
    }
}

#[test]
fn every_run_gets_the_same_input() {
    let subject = unwritten();
    subject.project.write("input", vec![b'x'; 300_000]);
    for script in ["cat input | $HEAPWARD uninit --json=r ./t input", "$HEAPWARD uninit --json=r ./t input < input"] {
        let outcome = subject.project.try_shell(script);
        assert_blames(&subject, "input", &(outcome, subject.project.json("r")));
    }
    // Input that never ends, and input that never comes.
    subject.project.shell("yes | $HEAPWARD uninit -- head -n 3");
    subject.project.shell("mkfifo idle; $HEAPWARD uninit ./t tail fixed 0<> idle");
}

#[test]
fn a_site_is_found_in_a_tree_of_processes() {
    let subject = unwritten();
    let found = subject.search(&["uninit", "sh", "-c", "./t product fixed; ./t tail | cat"]);
    assert_blames(&subject, "tail", &found);
}

#[test]
fn a_command_that_does_not_repeat_blames_nothing() {
    let subject = unwritten();
    // The second one changes only after the search has begun.
    for limit in [1, 6] {
        let script =
            format!("echo >> {limit}; ./t tail; [ $(wc -l < {limit}) -le {limit} ] && echo early || echo late");
        let (outcome, json) = subject.search(&["uninit", "sh", "-c", &script]);
        assert_eq!((status(&outcome), kinds(&json)), (125, vec![]), "{outcome}");
        let difference = "in stdout, line 2 (byte 2), one run has `early` and another `late`";
        assert!(outcome.stderr.contains("does not repeat") && outcome.stderr.contains(difference), "{outcome}");
        assert!(!reasons(&json, "t").is_empty());
    }
}

#[test]
fn the_checkers_own_errors_are_not_hidden() {
    let project = Project::new();
    project.build("twice.c", TWICE, &[]);
    let sent = r#"#include "test.h"
        int main(void) { return write(2, hide(malloc(64)), 64) != 64; }"#;
    project.build("sent.c", sent, &[]);
    for (program, kind) in [("twice", "double-free"), ("sent", "uninitialized-use")] {
        let outcome = project.try_shell(&format!("$HEAPWARD uninit --json=r ./{program}"));
        assert_eq!((status(&outcome), kinds(&project.json("r"))), (23, vec![kind]), "{outcome}");
    }
}

#[test]
fn suppressions_and_formats_are_those_of_run() {
    let subject = unwritten();
    let flags = ["--gen-suppressions=known", "--sarif=s", "--junit=j"];
    subject.search(&[&["uninit"], &flags[..], &["./t", "tail"]].concat());
    assert_eq!(subject.project.json("s")["runs"][0]["results"][0]["ruleId"], "uninitialized-use");
    assert!(subject.project.read("j").contains("First difference, in stdout"));
    let (outcome, json) = subject.search(&["uninit", "--suppressions=known", "./t", "tail"]);
    assert_eq!((status(&outcome), json["suppressed"].as_array().unwrap().len()), (0, 1), "{outcome}");
}

#[test]
fn what_cannot_be_searched_is_not_clean() {
    let project = Project::new();
    project.build("fixed.c", "int main(void) { return 0; }", &["-static"]);
    for (words, expected, complaint) in [
        ("./fixed", 125, "statically linked"),
        ("./missing", 127, "cannot run"),
        ("--mode=fast true", 125, "needs the checker"),
        ("--timeout=0 true", 125, "seconds above 0"),
        ("sh -c 'echo oops >&2; exit 3'", 3, "oops"),
    ] {
        let outcome = project.try_shell(&format!("$HEAPWARD uninit {words}"));
        assert!(status(&outcome) == expected && outcome.stderr.contains(complaint), "{words}: {outcome}");
    }
}

#[test]
fn sqlite_and_lua_are_silent() {
    let project = Project::new();
    project.write(
        "orders.sql",
        "create table t(id integer primary key, name text, price real);
         with recursive n(i) as (select 1 union all select i + 1 from n where i < 3000)
           insert into t select i, printf('item %d', i * 7919 % 500), i / 3.0 from n;
         create index by_name on t(name);
         delete from t where id % 7 = 0;
         select name, count(*), sum(price), group_concat(id) from t group by name order by 3;",
    );
    project.write(
        "words.lua",
        "local words = {}
         for i = 1, 5000 do words[i] = ('%x'):format(i * 7919 % 4099):rep(i % 9) end
         table.sort(words)
         print((table.concat(words, ' '):gsub('%a+', coroutine.wrap(function(word)
           while true do word = coroutine.yield(word:upper()) end end))))
         print(pcall(error, words[4000]), {})",
    );
    for program in ["sqlite3 :memory: < orders.sql", "lua5.4 words.lua"] {
        let outcome = project.try_shell(&format!("$HEAPWARD uninit --json=r {program}"));
        assert!(project.json("r")["reruns"]["sites"].as_u64().unwrap() > 50);
        assert_silent(&(outcome, project.json("r")));
    }
}
