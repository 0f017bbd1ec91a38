//! Many leaks as a short report, and runs that only build.

mod command_support;

use command_support::{CLEAN, LEAKY, Project, kinds, status};

/// Site N loses blocks of N KiB from 3 callers, through four frames that they share.
fn many_leaks(sites: usize) -> String {
    let site = |n| {
        format!(
            "NOINLINE void a{n}(void) {{ use(malloc({n} << 10)); }}\n\
             NOINLINE void b{n}(void) {{ a{n}(); keep_frame(); }}\n\
             NOINLINE void c{n}(void) {{ b{n}(); keep_frame(); }}\n\
             NOINLINE void d{n}(void) {{ c{n}(); keep_frame(); }}\n"
        )
    };
    let calls: String = (1..=sites).map(|n| format!("d{n}();\n").repeat(3)).collect();
    format!("#include \"test.h\"\n{}int main(void) {{\n{calls}}}\n", (1..=sites).map(site).collect::<String>())
}

#[test]
fn leaks_are_grouped_largest_first_and_every_byte_is_accounted_for() {
    let project = Project::new();
    project.build("many.c", &many_leaks(50), &[]);
    let (outcome, json) = project.check(&["./many"]);
    let text = &outcome.stderr;
    assert_eq!(kinds(&json).len(), 150);
    assert!(
        text.starts_with("heapward: leak: 153600 bytes in 3 blocks are lost") && text.lines().count() < 120,
        "{text}"
    );
    assert!(text.contains("3 call stacks differ") && text.contains("150 leaks shown as 50 groups"), "{text}");

    let (full, brief) = text.split_once("smaller leaks").unwrap();
    let sizes = |text: &str, before: &str| -> Vec<u64> {
        text.lines().filter_map(|line| line.strip_prefix(before)?.split(' ').next()?.parse().ok()).collect()
    };
    let sizes = [sizes(full, "heapward: leak: "), sizes(brief, "    ")].concat();
    assert!(sizes[..sizes.len() - 1].is_sorted_by(|one, next| one > next), "{text}");
    assert_eq!(sizes.iter().sum::<u64>(), 3 * 1024 * (1..=50).sum::<u64>());

    let verbose = project.try_shell("$HEAPWARD report --verbose result.json").stdout;
    assert_eq!(verbose.matches("heapward: leak: ").count(), 150);
}

const TWO_HOLDERS: &str = r#"#include "test.h"
NOINLINE void **small_holder(void) { return hide(calloc(1, 16)); }
NOINLINE void **large_holder(void) { return hide(calloc(1, 32)); }
NOINLINE void fill(void **holder, size_t size) { *holder = malloc(size); use(holder); }
int main(void) {
    for (int i = 0; i < hide(2); i++)
        fill(hide(i) ? large_holder() : small_holder(), hide(i) ? 100 : 5000);
}
"#;

#[test]
fn each_holder_is_shown_with_its_own_share_of_an_indirect_leak() {
    let project = Project::new();
    project.build("holders.c", TWO_HOLDERS, &[]);
    let (outcome, json) = project.check(&["./holders"]);
    let indirect = &json["findings"][2];
    assert_eq!((&indirect["bytes"], indirect["holders"].as_array().unwrap().len()), (&5100.into(), 2));
    let sentences = |text: &str| -> Vec<String> {
        let lines = text.lines().filter_map(|line| line.strip_prefix("heapward: leak: "));
        lines.map(|line| line.replace("are lost: nothing points to", "...")).collect()
    };
    assert_eq!(
        sentences(&outcome.stderr),
        [
            "16 bytes in 1 block ... it. It holds 5000 bytes more.",
            "32 bytes in 1 block ... it. It holds 100 bytes more."
        ]
    );
    let twice = project.try_shell("$HEAPWARD report result.json result.json").stdout;
    assert_eq!(sentences(&twice)[1], "64 bytes in 2 blocks ... them. They hold 200 bytes more.");
}

#[test]
fn an_indirect_leak_without_its_holder_stands_alone() {
    let project = Project::new();
    project.build("leaky.c", LEAKY, &[]);
    let mut json = project.check(&["./leaky"]).1;
    json["findings"].as_array_mut().unwrap().remove(0);
    project.write("part.json", json.to_string());
    let text = project.try_shell("$HEAPWARD report part.json").stdout;
    assert!(text.starts_with("heapward: leak: 100 bytes in 1 block are lost indirectly"), "{text}");
}

#[test]
fn a_build_is_not_failed_for_the_leaks_of_its_tools() {
    let (project, tools) = (Project::new(), Project::new());
    project.write("plain.c", "int main(void) { return 0; }");
    project.build("leaky.c", LEAKY, &[]);
    project.build("clean.c", CLEAN, &[]);
    let compiler = tools.build("arm-none-eabi-gcc.c", LEAKY, &[]);
    project.write("Makefile", "plain.o: FORCE\n\t$(CC) -c plain.c\n\t$(THEN)\nFORCE:\n");
    let make = |words: &[&str]| project.check(&[words, &["-s"]].concat());

    for words in [&["make"][..], &["make", &format!("CC={}", compiler.display())], &["sh", "-c", "cc -c plain.c; :"]] {
        let (outcome, _) = make(words);
        assert!(status(&outcome) == 0 && outcome.stderr.contains("set aside"), "{outcome}");
        assert_eq!(outcome.stderr.lines().count(), 2, "{outcome}");
        assert_eq!(status(&make(&[&["--all"], words].concat()).0), 23);
    }
    // A generator, or a compiler that the project itself builds, is the user's code.
    project.shell("cp leaky gcc");
    for setting in ["THEN=./leaky", "CC=./gcc"] {
        assert_eq!(kinds(&make(&["make", setting]).1), ["leak"; 2], "{setting}");
    }
    assert_eq!(kinds(&project.check(&[compiler.to_str().unwrap()]).1), ["leak"; 2]);
}
