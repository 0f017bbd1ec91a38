//! A program or library that changes after it was loaded gets the right lines, or none and a note.

mod command_support;

use command_support::{Project, kinds, status};
use heapward_suite::{Run, command, library_path, preloaded};
use serde_json::Value;
use std::fs;

const WITH_ID: &str = "-Wl,--build-id";
const WITHOUT_ID: &str = "-Wl,--build-id=none";
const NOTE: &str = "it was rebuilt or removed";

/// The line of each build's `malloc`. The builds have the same code, so any address fits both.
const OLD_LINE: u64 = 2;
const NEW_LINE: u64 = 7;

/// Loses a block, and then runs its argument in a shell.
const MAIN: &str = "int main(int count, char **words) { lose(55); return count > 1 && system(words[1]); }";

/// Each word is `+` to load the plugin, `-` to unload it, a size for it to lose, or a shell command.
const HOST: &str = r#"#include "test.h"
    #include <dlfcn.h>
    int main(int count, char **words) {
        void *plugin = NULL;
        for (int i = 1; i < count; i++) {
            if (*words[i] == '+') CHECK((plugin = dlopen(getenv("PLUGIN"), RTLD_NOW)));
            else if (*words[i] == '-') CHECK(!dlclose(plugin));
            else if (atoi(words[i])) ((void (*)(int))dlsym(plugin, "lose"))(atoi(words[i]));
            else CHECK(!system(words[i]));
        }
    }"#;

/// Builds `old` and `new`, which differ only in their lines, and copies `old` to `t`.
fn project(rest: &str, flags: &[&str], [old_id, new_id]: [&str; 2]) -> Project {
    let project = Project::new();
    for (name, line, id) in [("old.c", OLD_LINE, old_id), ("new.c", NEW_LINE, new_id)] {
        let lose = "NOINLINE void lose(int size) { use(malloc(size)); keep_frame(); }";
        let source = format!("#include \"test.h\"{}{lose}\n{rest}", "\n".repeat(line as usize - 1));
        project.build(name, &source, &[flags, &[id]].concat());
    }
    project.shell("cp old t");
    project
}

fn plugin_project(id: &str) -> Project {
    let project = project("", &["-shared", "-fPIC"], [id; 2]);
    project.build("host.c", HOST, &[]);
    project
}

/// The line of the leak of that many bytes.
fn line(json: &Value, bytes: u64) -> Option<u64> {
    let leak = json["findings"].as_array().unwrap().iter().find(|finding| finding["bytes"] == bytes);
    leak.unwrap_or_else(|| panic!("no leak of {bytes} bytes: {json:#}"))["stacks"]["allocated"][0]["line"].as_u64()
}

/// Whether the command got to the file in time is a race, so either answer is right.
fn assert_old_line_or_note(json: &Value, case: &str) {
    let has_note = json["notes"].to_string().contains(NOTE);
    assert_eq!(line(json, 55), (!has_note).then_some(OLD_LINE), "{case}: {json:#}");
}

#[test]
fn an_unchanged_program_needs_no_build_id() {
    let project = project(MAIN, &[], [WITHOUT_ID; 2]);
    for words in [&["./t"][..], &["./t", "chmod 700 t; mv t away; mv away t"]] {
        assert_eq!(line(&project.check(words).1, 55), Some(OLD_LINE));
    }
}

#[test]
fn a_program_that_is_replaced_gets_no_lines_from_its_successor() {
    for ids in [[WITHOUT_ID; 2], [WITH_ID, WITHOUT_ID], [WITHOUT_ID, WITH_ID], [WITH_ID; 2]] {
        let project = project(MAIN, &[], ids);
        for script in ["./t 'cp new next; mv next t'", "./t 'rm t'", "./t; cp new t", "./t; rm t; cp new t"] {
            project.shell("rm -f t; cp old t");
            assert_old_line_or_note(&project.check(&["sh", "-c", script]).1, &format!("{ids:?} {script}"));
        }
    }
}

#[test]
fn two_builds_at_one_path_are_told_apart() {
    let main = "int main(int count, char **words) { lose(atoi(words[count - 1])); }";
    let project = project(main, &[], [WITHOUT_ID; 2]);
    let script = "./t 55; until ls -l /proc/$PPID/fd | grep -q /t$; do sleep 0.01; done; mv new t; ./t 66";
    let (_, json) = project.check(&["sh", "-c", script]);
    assert_eq!([line(&json, 55), line(&json, 66)], [OLD_LINE, NEW_LINE].map(Some));
}

#[test]
fn a_linked_library_that_is_replaced_gets_no_lines_from_its_successor() {
    let project = project("", &["-shared", "-fPIC"], [WITHOUT_ID; 2]);
    let main = format!("#include <stdlib.h>\nvoid lose(int);\n{MAIN}");
    project.build("main.c", &main, &[project.path("t").to_str().unwrap()]);
    assert_eq!(line(&project.check(&["./main"]).1, 55), Some(OLD_LINE));
    assert_old_line_or_note(&project.check(&["./main", "mv new t"]).1, "linked");
}

#[test]
fn a_plugin_that_is_replaced_before_its_first_call_gets_no_lines_from_its_successor() {
    let project = plugin_project(WITHOUT_ID);
    let plugin = format!("PLUGIN={}", project.path("t").display());
    for change in ["cp new next; mv next t", "mv t away; cp new t"] {
        project.shell("cp old t");
        assert_old_line_or_note(&project.check(&["env", &plugin, "./host", "+", change, "55"]).1, change);
    }
}

#[test]
fn a_plugin_that_is_rebuilt_and_loaded_again_is_a_new_module() {
    for id in [WITHOUT_ID, WITH_ID] {
        let project = plugin_project(id);
        for change in ["cp new t", "cp new next; mv next t"] {
            project.shell("cp old t");
            let (_, json) = project.check(&["env", "PLUGIN=./t", "./host", "+", "55", "-", change, "+", "66"]);
            assert_old_line_or_note(&json, change);
            assert_eq!(line(&json, 66), Some(NEW_LINE), "{change}: {json:#}");
        }
    }
}

#[test]
fn a_profile_gets_no_lines_from_a_successor() {
    let project = project(MAIN, &[], [WITHOUT_ID; 2]);
    for (change, expected) in [("true", Some(OLD_LINE)), ("mv new t", None)] {
        let outcome = project.heapward().args(["profile", "--json=j", "./t", change]).run();
        let json = project.json("j");
        let is_it = |site: &&Value| site["stack"][0]["module"] == project.path("t").to_str().unwrap();
        let site = json["sites"].as_array().unwrap().iter().find(is_it).unwrap();
        assert_eq!(site["stack"][0]["line"].as_u64(), expected);
        assert_eq!(outcome.stderr.contains(NOTE), expected.is_none(), "{outcome}");
    }
}

#[test]
fn preloaded_by_hand_it_gets_no_names_from_a_successor() {
    let project = project(MAIN, &[], [WITHOUT_ID; 2]);
    let replace = "unset LD_PRELOAD; cp new next; mv next t";
    let stderr = project.inside(preloaded("./t", "")).arg(replace).run().stderr;
    assert!(stderr.contains(NOTE) && !stderr.contains("new.c"), "{stderr}");

    // With no command near it, the library looks up names by itself.
    fs::copy(library_path(), project.path("alone.so")).unwrap();
    for (change, expected) in [("true", "(lose)"), (replace, "(not the file that was loaded)")] {
        let mut alone = project.inside(command("./t"));
        alone.env("LD_PRELOAD", project.path("alone.so")).env("HEAPWARD_OPTIONS", "symbolize=0");
        let outcome = alone.arg(change).run();
        assert!(outcome.stderr.contains(expected), "{outcome}");
    }
}

#[test]
fn a_fresh_copy_for_each_rerun_is_still_the_same_program() {
    let main = "int main(void) { lose(55); free(hide(malloc(1))); }";
    let project = project(main, &[], [WITHOUT_ID; 2]);
    let outcome = project.heapward().args(["oom", "--json=j", "sh", "-c", "rm t; cp old t; ./t"]).run();
    let json = project.json("j");
    assert_eq!((status(&outcome), kinds(&json), &json["reruns"]["runs"]), (0, vec![], &3.into()), "{outcome}");
}
