use crate::command_support::{kinds, status};
use crate::{all, assert_has, project_with};
use heapward_suite::{Run, preloaded};

#[test]
fn a_program_that_frees_its_own_blocks_has_none_reachable() {
    let project = project_with("tidy.cpp", &[]);
    for ending in ["return", "fork", "thread", "_exit"] {
        let flags = "--show-reachable=yes --errors-for-leak-kinds=all";
        let outcome = project.shell(&format!("$HEAPWARD {flags} ./tidy {ending}"));
        assert_has(&outcome.stderr, &["still reachable: 0 bytes in 0 blocks", "no leaks are possible"]);
        assert_eq!(outcome.stdout, project.shell(&format!("./tidy {ending}")).stdout, "{ending}");
    }
}

#[test]
fn the_records_and_the_status_are_valgrinds() {
    let project = project_with("untidy.c", &[]);
    let run = |tool: &str, flags: &str| {
        let outcome = project.try_shell(&format!("{tool} --leak-check=full --error-exitcode=9 {flags} ./untidy"));
        let log = outcome.stderr.replace(',', "");
        let mut records = all(r"== (\d+ bytes in \d+ blocks are still reachable) in loss record", &log);
        records.sort();
        (status(&outcome), records, all(r"still reachable: (\d+ bytes in \d+ blocks)", &log))
    };
    let failing = "--show-leak-kinds=reachable --errors-for-leak-kinds=reachable";
    let (_, records, total) = run("valgrind", failing);
    assert_eq!(records.len(), 6);
    for (flags, status, is_listed) in [
        (failing, 9, true),
        ("--show-reachable=yes", 0, true),
        ("--show-leak-kinds=all --show-possibly-lost=no", 0, true),
        ("--show-leak-kinds=all --show-reachable=no", 0, false),
        ("--show-leak-kinds=definite --errors-for-leak-kinds=all", 9, false),
        ("--show-reachable=yes --errors-for-leak-kinds=all --leak-check=summary", 0, false),
        ("", 0, false),
    ] {
        let expected = (status, if is_listed { records.clone() } else { Vec::new() }, total.clone());
        assert_eq!(run("$HEAPWARD", flags), expected, "{flags}");
    }

    // Entries of either tool silence them, also while descriptors are tracked through a frame of ours.
    for tool in ["valgrind", "$HEAPWARD"] {
        project.shell(&format!(
            "{tool} --leak-check=full --show-reachable=yes --gen-suppressions=all ./untidy 2>&1 | grep -v '^==\\|^done' >entries"
        ));
        let (status, records, _) = run("$HEAPWARD", &format!("{failing} --track-fds=yes --suppressions=entries"));
        assert_eq!((status, records), (0, Vec::new()), "{}", project.read("entries"));
    }
}

#[test]
fn the_option_lists_them_or_makes_them_findings() {
    let project = project_with("untidy.c", &[]);
    let (_, plain) = project.check(&["./untidy"]);
    assert!(plain.get("reachable").is_none());

    let (outcome, json) = project.check(&["--reachable=list", "./untidy"]);
    assert_eq!((status(&outcome), kinds(&json), json["reachable"].as_array().unwrap().len()), (0, vec![], 6));
    assert_eq!(json["processes"][0]["reachable"], plain["processes"][0]["reachable"]);
    let listing = [r"120 bytes in 3 blocks are still reachable", r"untidy\.c:12"];
    assert_has(&outcome.stderr, &listing);
    assert_has(&project.shell("$HEAPWARD report result.json").stdout, &listing);

    let (outcome, json) = project.check(&["--reachable=fail", "./untidy"]);
    assert_eq!((status(&outcome), kinds(&json).len()), (23, 6));
    assert_eq!(json["findings"][0]["class"], "reachable");
    assert!(!outcome.stderr.contains("lost"), "{outcome}");

    for (options, expected) in [("list", 0), ("fail", 5), ("list:symbolize=0", 0)] {
        let outcome = preloaded(project.path("untidy"), &format!("exitcode=5:reachable={options}")).run();
        assert_eq!(status(&outcome), expected, "{outcome}");
        assert_has(&outcome.stderr, &listing[..1]);
    }
}
