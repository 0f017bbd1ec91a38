use crate::command_support::{Project, TWICE, status};
use crate::{all, assert_has};

#[test]
fn flags_come_from_the_same_places_in_the_same_order() {
    let project = Project::new();
    project.write("home/.valgrindrc", "--error-limit=yes\n--memcheck:leak-check=no   --massif:depth=3\n");
    project.write("work/.valgrindrc", "\t--num-callers=7\r\n--xml-user-comment='two words'\r\n");
    for (before, flag, count) in [
        ("cd work", "", 8),
        ("cd home", "", 6),
        ("cd work", "--command-line-only=yes", 3),
        ("cd work; chmod o+w .valgrindrc", "", 6),
    ] {
        let [theirs, ours] = ["valgrind", "$HEAPWARD"].map(|tool| {
            let script =
                format!("export HOME=$PWD/home VALGRIND_OPTS=-q; {before}; {tool} {flag} --xml=yes --xml-fd=1 true");
            all("<arg>(.*)</arg>", &project.shell(&script).stdout)
        });
        assert_eq!((&ours, ours.len()), (&theirs, count), "{before} {flag}");
    }
}

#[test]
fn a_later_flag_wins_and_a_file_that_is_not_read_gets_a_note() {
    let project = Project::new();
    project.build("twice.c", TWICE, &[]);
    project.write("home/.valgrindrc", "--error-exitcode=1");
    let wide: Vec<u8> = "\u{feff}--error-exitcode=7\r\n".encode_utf16().flat_map(u16::to_le_bytes).collect();
    project.write("wide", wide);
    let mut cases = vec![
        ("true", 1, "Invalid free"),
        ("export VALGRIND_OPTS=--error-exitcode=2", 2, "Invalid free"),
        ("export VALGRIND_OPTS=--error-exitcode=2; echo --error-exitcode=3 >.valgrindrc", 3, "Invalid free"),
        ("printf '# why\\n--error-exitcode=4 # or not' >.valgrindrc", 4, "Invalid free"),
        ("cp wide .valgrindrc", 7, "Invalid free"),
        ("echo --error-markers=IN,OUT >.valgrindrc", 1, r"== IN\n.*Invalid free(?s:.*)== OUT\n"),
        ("cp wide .valgrindrc; chmod o+w .valgrindrc", 1, r"\./\.valgrindrc was not read: everyone may write"),
        ("mkfifo .valgrindrc", 1, "was not read: it is not a regular file"),
        ("truncate -s 1G .valgrindrc", 1, "was not read: it is longer than 1 MiB"),
        ("echo --bogus >.valgrindrc", 125, r"\./\.valgrindrc: '--bogus' is no flag"),
        ("echo ./other >.valgrindrc", 125, r"'\./other' is no flag"),
        ("echo --leak-check=much >.valgrindrc", 125, r"\.valgrindrc: --leak-check=much: expected"),
        ("echo '--log-file=\"a' >.valgrindrc", 125, "a quote is not closed"),
    ];
    // Only root can give a file away.
    if project.shell("id -u").stdout == "0\n" {
        cases.push(("cp wide .valgrindrc; chown 1 .valgrindrc", 1, "was not read: it belongs to another user"));
    }
    for (before, expected, pattern) in cases {
        let outcome = project.try_shell(&format!("rm -f .valgrindrc; {before}; HOME=$PWD/home $HEAPWARD ./twice"));
        assert_eq!(status(&outcome), expected, "{before}\n{outcome}");
        assert_has(&outcome.stderr, &[pattern]);
    }
    let outcome = project.try_shell("echo --bogus >.valgrindrc; $HEAPWARD run ./twice");
    assert_eq!(status(&outcome), 23, "{outcome}");
}

#[test]
fn blocks_are_filled_as_under_valgrind() {
    let project = Project::new();
    let source = r#"#include "test.h"
        int main(void) {
            unsigned char *p = hide(malloc(100000));
            printf("%x %x ", p[0], p[99999]);
            free(hide(p));
            return printf("%x %x", hide(p)[0], hide(p)[99]) < 0;
        }"#;
    project.build("fill.c", source, &[]);
    for tool in ["valgrind", "$HEAPWARD --guard-budget=0"] {
        let outcome = project.try_shell(&format!("{tool} --malloc-fill=0xA5 --free-fill=5e ./fill"));
        assert_eq!(outcome.stdout, "a5 a5 5e 5e", "{outcome}");
        assert!(!outcome.stderr.contains("without effect"), "{outcome}");
    }
}

#[test]
fn probes_for_the_version_and_the_tools_are_answered() {
    let project = Project::new();
    project.shell("ln -s $HEAPWARD valgrind");
    for (script, expected, pattern) in [
        ("$HEAPWARD --tool=memcheck --version", 0, r"^valgrind-3\.\d+\.\d+\n$"),
        ("./valgrind --version", 0, r"^valgrind-3\.\d+\.\d+\n$"),
        ("./valgrind --version -v", 0, r"^valgrind-3\.\d+\.\d+-heapward-"),
        ("$HEAPWARD --version", 0, "^heapward "),
        ("$HEAPWARD --tool=memcheck --help", 0, "--leak-check"),
        ("./valgrind --tool=helgrind --help", 125, "^$"),
        ("./valgrind true 2>&1", 0, "ERROR SUMMARY: 0 errors"),
    ] {
        let outcome = project.try_shell(script);
        assert_eq!(status(&outcome), expected, "{script}\n{outcome}");
        assert_has(&outcome.stdout, &[pattern]);
    }
}

#[test]
fn each_flag_of_valgrinds_help_is_explained_in_ours_or_said_to_have_no_effect() {
    let project = Project::new();
    let ours = project.shell("$HEAPWARD --tool=memcheck --help").stdout;
    let (explained, _) = ours.split_once("Its other flags").unwrap();
    let mut flags = all(r"(?m)^    (--[\w-]+=)", &project.shell("valgrind --help").stdout);
    assert!(flags.len() > 70, "{flags:?}");
    flags.retain(|flag| !explained.contains(flag) && flag != "--suppressions=");
    let outcome = project.shell(&format!("$HEAPWARD -q {}1 true", flags.join("1 ")));
    assert_eq!(all(r" (--[\w-]+=)1", &outcome.stderr), flags);
}
