//! The stand-in for Valgrind, under the real test runners.

mod command_support;

use command_support::{CLEAN, LEAKY, Project, TWICE, status};

fn project() -> Project {
    let project = Project::new();
    project.write("test.h", std::fs::read(heapward_suite::repository().join("c_tests/test.h")).unwrap());
    for (name, source) in [("clean.c", CLEAN), ("twice.c", TWICE), ("leaky.c", LEAKY)] {
        project.write(name, source);
    }
    project
}

fn assert_has(text: &str, patterns: &[&str]) {
    for pattern in patterns {
        assert!(regex::Regex::new(pattern).unwrap().is_match(text), "no /{pattern}/ in:\n{text}");
    }
}

#[test]
fn ctest_counts_our_defects() {
    let project = project();
    project.write(
        "others.cpp",
        "#include \"test.h\"\n#include <unistd.h>\nint main() { char *p = hide(new char[32]);\n\
         use(write(1, p, 32)); memset(p, 0, hide(33)); free(hide(p)); use(*hide(p)); }",
    );
    project.write(
        "CMakeLists.txt",
        "cmake_minimum_required(VERSION 3.10)\nproject(p C CXX)\nenable_testing()\n\
         foreach(source clean.c twice.c leaky.c others.cpp)\n\
         add_executable(${source}.t ${source})\nadd_test(${source} ${source}.t)\nendforeach()\n",
    );
    project.shell("cmake -B build . && cmake --build build");
    let outcome = project.try_shell(
        "cd build && ctest -T memcheck --overwrite MemoryCheckType=Valgrind --overwrite MemoryCheckCommand=$HEAPWARD",
    );
    assert_ne!(status(&outcome), 0);
    assert_has(
        &outcome.stdout,
        &[
            r"clean\.c \.+ +Passed",
            r"others\.cpp \.+ +Defects: 4",
            "FIM - 1",
            "Memory Leak - 1",
            "Mismatched deallocation - 1",
            "IPW - 1",
            "Uninitialized Memory Read - 2",
        ],
    );
}

#[test]
fn meson_takes_it_as_a_wrapper() {
    let project = project();
    let tests = "foreach n : ['clean', 'leaky']\ntest(n, executable(n + '-test', n + '.c'))\nendforeach\n";
    project.write("meson.build", format!("project('p', 'c')\n{tests}"));
    project.shell("meson setup build && meson test -C build");
    let outcome = project.try_shell("meson test -C build --wrapper=$HEAPWARD --print-errorlogs");
    assert_has(&outcome.stdout, &["clean +OK", "leaky +FAIL .* exit status 23", r"leaky\.c:4"]);
}

#[test]
fn automake_takes_it_as_log_compiler_and_make_check_runs_under_it() {
    let project = project();
    project.write("skips.c", "int main(void) { return 77; }");
    project.write(
        "configure.ac",
        "AC_INIT([p], [1])\nAM_INIT_AUTOMAKE([foreign])\nAC_PROG_CC\nAC_CONFIG_FILES([Makefile])\nAC_OUTPUT\n",
    );
    project.write(
        "Makefile.am",
        "check_PROGRAMS = clean_t leaky skips\nclean_t_SOURCES = clean.c\nTESTS = $(check_PROGRAMS)\n",
    );
    project.shell("autoreconf -i && ./configure");

    let (outcome, json) = project.check(&["make", "check"]);
    assert_eq!((status(&outcome), command_support::kinds(&json)), (23, vec!["leak", "leak"]), "{outcome}");
    assert_has(&outcome.stdout, &["PASS: clean_t", "PASS: leaky", "SKIP: skips"]);

    let outcome =
        project.try_shell("make check LOG_COMPILER=$HEAPWARD LOG_FLAGS='--leak-check=full --error-exitcode=1'");
    assert_has(&outcome.stdout, &["PASS: clean_t", "FAIL: leaky", "SKIP: skips"]);
    assert_has(&project.read("leaky.log"), &["definitely lost: 24 bytes in 1 blocks", "ERROR SUMMARY: 2 errors"]);
}

#[test]
fn cargo_takes_it_as_a_runner() {
    let project = Project::new();
    project.write("Cargo.toml", "[package]\nname = \"p\"\nedition = \"2021\"\n[workspace]\n");
    project.write(
        "src/lib.rs",
        "#[test] fn tidy() { assert_eq!(vec![1].len(), 1); }\n\
         #[test] fn leaky() { for _ in 0..9 { std::mem::forget(vec![1u8; 77]); } }\n",
    );
    let test = |name| {
        let runner = "CARGO_TARGET_DIR=target CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER=$HEAPWARD";
        project.try_shell(&format!("{runner} {} test --offline --lib {name}", env!("CARGO")))
    };
    let (tidy, leaky) = (test("tidy"), test("leaky"));
    assert_eq!((status(&tidy), status(&leaky)), (0, 23), "{tidy}\n{leaky}");
    assert_has(&leaky.stderr, &[r"p::leaky at src/lib\.rs:2"]);
}

#[test]
fn valgrinds_flags_keep_their_meanings() {
    let project = Project::new();
    project.build("leaky.c", LEAKY, &[]);
    project.build("twice.c", TWICE, &[]);
    for (words, expected, pattern) in [
        ("./leaky", 23, "^heapward: leak"),
        (
            "--leak-check=full -- ./leaky",
            23,
            r"^==\d+== 24 bytes in 1 blocks are definitely lost in loss record 1 of 2",
        ),
        ("--error-exitcode=0 ./twice", 0, "Invalid free"),
        ("--error-exitcode=3 sh -c './twice; exit 8'", 3, "1 errors from 1 contexts"),
        ("--leak-check=no ./leaky", 0, r"^==\d+== ERROR SUMMARY: 0 errors"),
        ("--leak-check=summary ./leaky", 0, r"^==\d+== LEAK SUMMARY:\n.* 24 bytes"),
        ("--errors-for-leak-kinds=none ./leaky", 0, "are definitely lost"),
        ("-q --show-leak-kinds=none ./leaky", 23, "^$"),
        ("-q --trace-children=no --leak-check=no sh -c './twice; true'", 0, "^$"),
        ("-q --trace-children-skip='*/twi*,x' --leak-check=no sh -c './twice; true'", 0, "^$"),
        ("--exit-on-first-error=yes --error-exitcode=6 ./twice", 6, "Invalid free"),
        ("--gen-suppressions=all ./twice", 23, r"\n\{\n.*\n   Memcheck:Free\n   fun:free\n"),
        (
            "-q --track-origins=yes --vgdb=no --fair-sched=yes --leak-check=no ./leaky",
            0,
            "^[^\n]*--track-origins=yes, --fair-sched=yes\n$",
        ),
        ("--helgrind:history-level=none --memcheck:leak-check=no ./leaky", 0, "ERROR SUMMARY: 0 errors"),
        ("--tool=helgrind ./leaky", 125, "only for memcheck"),
        ("--leak-chekc=full ./leaky", 125, "--leak-chekc"),
    ] {
        let outcome = project.try_shell(&format!("$HEAPWARD {words}"));
        assert_eq!((status(&outcome), outcome.stdout.as_str()), (expected, ""), "{words}\n{outcome}");
        assert_has(&outcome.stderr, &[pattern]);
    }
    let outcome =
        project.try_shell("NAME=x VALGRIND_OPTS=--error-exitcode=2 $HEAPWARD --log-file=%q{NAME}%%.log ./twice");
    assert_eq!((status(&outcome), outcome.stderr.as_str()), (2, ""));
    assert_has(&project.read("x%.log"), &["Invalid free"]);
}

#[test]
fn a_log_file_starts_afresh_and_may_be_a_pipe() {
    let project = Project::new();
    let in_memory = tempfile::NamedTempFile::new_in("/dev/shm").unwrap();
    for log in [&project.path("log"), in_memory.path()].map(|path| path.display()) {
        let outcome = project.shell(&format!("echo old >{log}; $HEAPWARD --log-file={log} true; cat {log}"));
        assert_has(&outcome.stdout, &[r"^==\d+== LEAK SUMMARY"]);
    }
    let outcome = project.shell("mkfifo pipe; cat pipe & timeout 60 $HEAPWARD --log-file=pipe sleep 0.1; wait");
    assert_has(&outcome.stdout, &["ERROR SUMMARY"]);
    let outcome = project.shell("echo old; $HEAPWARD --log-fd=1 true");
    assert_has(&outcome.stdout, &["^old\n=="]);
}
