//! `--help` is complete and readable, and the command takes what it shows.

mod command_support;

use command_support::{CLEAN, LEAKY, Project, kinds, status};
use heapward_suite::{Run, heapward};
use regex::Regex;

fn help(words: &[&str]) -> String {
    // A wide terminal must not make the lines longer.
    let outcome = heapward().args(words).arg("--help").env("COLUMNS", "250").run();
    assert_eq!(status(&outcome), 0, "{outcome}");
    outcome.stdout
}

fn every_help() -> Vec<String> {
    let top = help(&[]);
    let listed = top.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names = listed.filter(|line| !line.starts_with("   ")).filter_map(|line| line.split_whitespace().next());
    let pages: Vec<_> = names.filter(|name| *name != "help").map(|name| help(&[name])).collect();
    assert!(pages.len() >= 12, "{top}");
    [pages, vec![top]].concat()
}

#[test]
fn no_line_is_wider_than_100_columns() {
    for line in every_help().iter().flat_map(|page| page.lines()) {
        assert!(line.chars().count() <= 100, "{line}");
    }
}

#[test]
fn every_argument_has_a_description() {
    // A description follows on the same line or on the next, and is more than "[default: …]".
    let name = Regex::new(r"(?m)^ {2,6}(?:-\w, )?(?:--\S+(?: <\S+)?|<\S+)").unwrap();
    let description = Regex::new(r"^(?: {2,}|\n {8,})[^\s\[]").unwrap();
    for page in every_help() {
        let own = page.split("\nWith no subcommand").next().unwrap();
        assert!(name.is_match(own), "{page}");
        for found in name.find_iter(own) {
            assert!(description.is_match(&own[found.end()..]), "{}\n{page}", found.as_str());
        }
    }
}

#[test]
fn the_listed_flags_of_valgrind_are_taken_and_have_an_effect() {
    let (project, page) = (Project::new(), help(&[]));
    project.build("clean.c", CLEAN, &[]);
    let flags = Regex::new(r"(?m)^  (--[a-z-]+)=([\w|]+)").unwrap();
    assert!(flags.find_iter(&page).count() >= 18, "{page}");
    for (_, [name, values]) in flags.captures_iter(&page).map(|found| found.extract()) {
        for value in values.split('|') {
            let value = match value {
                "N" => "8",
                "KINDS" => "definite,indirect,possible",
                "FILE" => "/dev/stderr",
                "BYTE" => "0xab",
                // These need a listener or another flag; `stand_in` tests them.
                _ if name.ends_with("-socket") || name == "--xml" => continue,
                other => other,
            };
            let outcome = project.heapward().arg(format!("{name}={value}")).arg("./clean").run();
            let is_taken = outcome.stderr.contains("ERROR SUMMARY") && !outcome.stderr.contains("without effect");
            assert!(status(&outcome) == 0 && is_taken, "{name}={value}\n{outcome}");
        }
    }
}

#[test]
fn reruns_do_not_offer_the_mode_that_they_refuse() {
    assert!(help(&["run"]).contains("--mode <check|guard|fast>"));
    for name in ["uninit", "oom"] {
        let page = help(&[name]);
        assert!(page.contains("--mode <check|guard>") && !page.contains("fast"), "{page}");
        let outcome = heapward().args([name, "--mode=fats", "true"]).run();
        assert!(outcome.stderr.ends_with("expected check or guard\n"), "{outcome}");
    }
}

#[test]
fn exitcode_0_is_what_its_help_says() {
    let project = Project::new();
    project.build("leaky.c", LEAKY, &[]);
    let page = help(&["run"]).split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(page.contains("0 means the default. [default: 23]"), "{page}");
    assert_eq!(status(&project.check(&["--exitcode=0", "./leaky"]).0), 23);
}

#[test]
fn a_value_follows_a_space_or_an_equals_sign_with_or_without_run() {
    let project = Project::new();
    project.build("leaky.c", LEAKY, &[]);
    for flags in [
        "--json=j --exitcode=9",
        "--json j --exitcode 9",
        "--leaks --exitcode 9 -q --json j --",
        "--json j --exitcode 9 --leaks",
    ] {
        for run in ["", "run"] {
            let outcome = project.try_shell(&format!("rm -f j; $HEAPWARD {run} {flags} ./leaky --json k"));
            assert_eq!((status(&outcome), kinds(&project.json("j"))), (9, vec!["leak"; 2]), "{run} {flags}\n{outcome}");
        }
    }
    assert!(!project.path("k").exists());

    let mixed = project.try_shell("$HEAPWARD --leak-check=full --gen-suppressions all --stack-depth 4 ./leaky");
    assert!(status(&mixed) == 23 && mixed.stderr.contains("Memcheck:Leak"), "{mixed}");
}

#[test]
fn a_forgotten_file_name_does_not_cost_the_program() {
    let project = Project::new();
    let program = project.build("clean.c", CLEAN, &[]);
    let before = std::fs::read(&program).unwrap();
    for (words, said) in [
        ("--json ./clean", "<CMD>"),
        ("--json -- ./clean", "a value is required for '--json"),
        ("--json -q ./clean", "a value is required for '--json"),
        ("--json ./clean true", "it is a program"),
        ("--log ./clean true", "it is a program"),
    ] {
        for run in ["", "run"] {
            let outcome = project.try_shell(&format!("$HEAPWARD {run} {words}"));
            assert!(status(&outcome) == 125 && outcome.stderr.contains(said), "{run} {words}\n{outcome}");
        }
    }
    assert!(std::fs::read(&program).unwrap() == before);
}
