//! Suppression files: Valgrind's own, LeakSanitizer's, and generated ones.

mod command_support;

use command_support::{LEAKY, Project, TWICE, status};

#[test]
fn both_syntaxes_silence_a_leak_and_what_it_holds() {
    let project = Project::new();
    project.build("leaky.c", LEAKY, &[]);
    let written_by_valgrind =
        project.shell("valgrind -q --leak-check=full --gen-suppressions=all ./leaky 2>&1 | grep -v ==").stdout;
    let from_windows = "\u{feff}# old\r\nrace:other\r\nleak:lose_record\r\n\r\nleak:gone\r\n";
    let wide: Vec<u8> = from_windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for (contents, unused) in [(written_by_valgrind.as_bytes(), 0), (from_windows.as_bytes(), 1), (&wide, 1)] {
        project.write("s", contents);
        let (outcome, json) = project.check(&["--suppressions=s", "./leaky"]);
        assert_eq!((status(&outcome), json["suppressed"].as_array().unwrap().len()), (0, 2), "{outcome}");
        assert_eq!(outcome.stderr.matches("unused suppression at s:5: leak:gone").count(), unused, "{outcome}");
    }
    project.write("s", "leak:make_name");
    assert_eq!(project.check(&["--suppressions=s", "./leaky"]).1["findings"][0]["bytes"], 24);

    project.write("s", "leak:a\nlake:b\n");
    let outcome = project.try_shell("$HEAPWARD run --suppressions=s echo ran");
    assert_eq!((status(&outcome), outcome.stdout.as_str()), (125, ""));
    assert!(outcome.stderr.starts_with("heapward: s:2: expected"), "{outcome}");
}

#[test]
fn entries_that_valgrind_wrote_match_every_entry_point() {
    let source = r#"#include "test.h"
        #include <map>
        #include <new>
        #include <string>
        int main() {
            void *none = hide((void *)NULL), *aligned;
            use(realloc(none, 40)); use(reallocarray(none, 4, 4)); use(valloc(3)); use(aligned_alloc(64, 64));
            use(strdup(hide((const char *)"text"))); use(new (std::nothrow) int[3]);
            use((new std::map<std::string, int>{{"a key too long to be held in place", 1}}));
            CHECK(!posix_memalign(&aligned, 64, 10));
            free(hide(new int[2]));
            char *small = hide((char *)malloc(4));
            memset(small, 0, hide(8));
            free(small);
            CHECK(*(int *)hide(small) != 7);
        }"#;
    let project = Project::new();
    project.build("all.cpp", source, &["-w"]);
    project.shell("valgrind -q --leak-check=full --gen-suppressions=all ./all 2>&1 | grep -v == >s");
    let (outcome, json) = project.check(&["--suppressions=s", "./all"]);
    assert_eq!(status(&outcome), 0, "{outcome}");
    assert!(json["suppressed"].as_array().unwrap().len() >= 10, "{outcome}");
}

#[test]
fn generated_suppressions_let_only_new_findings_through() {
    let project = Project::new();
    project.build("leaky.c", LEAKY, &[]);
    project.build("twice.c", TWICE, &[]);
    project.build(
        "over.c",
        "#include \"test.h\"\nchar *p;\nint main(void) { p = hide(malloc(5)); p[5] = 1; memset(p, 0, hide(7)); }",
        &["-s"],
    );
    let old = ["sh", "-c", "./leaky; ./twice; ./over"];
    assert_eq!(status(&project.check(&[&["--gen-suppressions=s"], &old[..]].concat()).0), 23);
    let (outcome, _) = project.check(&[&["--suppressions=s"], &old[..]].concat());
    assert!(status(&outcome) == 0 && !outcome.stderr.contains("unused"), "{outcome}");
    project.shell("valgrind -q --leak-check=full --error-exitcode=1 --suppressions=s ./leaky");

    let kept = project.read("s");
    let outcome = project.try_shell("$HEAPWARD run --suppressions=s --gen-suppressions=./s ./leaky");
    assert_eq!((status(&outcome), project.read("s")), (125, kept));

    project.build("newer.c", &LEAKY.replace("lose_record", "lose_another"), &[]);
    assert_eq!(project.check(&["--suppressions=s", "./newer"]).1["findings"][0]["bytes"], 24);
}
